// The host's end of a Pico's USB serial port.

import { USBCDC } from "./rp2040js.mjs";

const DTR_AND_RTS = 3;
// A host waits for one request to be answered before it makes the next.
const REQUEST_NS = 2e6;

export class Usb extends USBCDC {
  // `cable` has `isOpen`, and arrays of bytes: `input` for the board and `output` from it.
  constructor(chip, cable) {
    super(chip.rp2040.usbCtrl);
    this.clock = chip.clock;
    this.cable = cable;
    this.isOpen = false;
    this.freeNs = Infinity;
    this.onSerialData = (bytes) => cable.output.push(...bytes);
  }

  // rp2040js calls this once the device is configured, to open the port for good.
  cdcSetControlLineState() {
    this.initialized = true;
    this.freeNs = this.clock.nanos + REQUEST_NS;
  }

  // Tells the board what the host has done since the last call.
  tend() {
    const { cable, txFIFO } = this;
    if (this.clock.nanos < this.freeNs) return;
    if (cable.isOpen !== this.isOpen) {
      this.isOpen = cable.isOpen;
      this.freeNs = this.clock.nanos + REQUEST_NS;
      super.cdcSetControlLineState(this.isOpen ? DTR_AND_RTS : 0);
      return;
    }
    const bytes = cable.input.splice(0, txFIFO.size - txFIFO.itemCount);
    const last = bytes.pop();
    bytes.forEach((byte) => txFIFO.push(byte));
    if (last !== undefined) this.sendSerialByte(last);
  }
}
