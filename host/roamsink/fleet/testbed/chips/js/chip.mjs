// An RP2040 from one reset to the next: rp2040js, and what that lacks for running MicroPython.
//
// Added here are flash writes, random bits, the watchdog's reset, halting and light sleep, and
// pins that read back. Time is the chip's own: nanoseconds since the reset, by its own crystal.

import { pacePio } from "./pio.mjs";
import { BasePeripheral, GPIOPinState, RP2040 } from "./rp2040js.mjs";
import { FLASH_AT, FLASH_BYTES, RAM_AT, Thumb } from "./thumb.mjs";

const XIP_CTRL = 0x14000;
const SSI = 0x18000;
const IO_QSPI = 0x40018;
const WATCHDOG = 0x40058;
const ROSC = 0x40060;

const XIP_FLUSH = 0x04;
const SSI_ENABLE = 0x08;
const SSI_RX_LEVEL = 0x24;
const SSI_STATUS = 0x28;
const SSI_DATA = 0x60;
const SSI_TX_IDLE = 0x06;
const SSI_RX_NOT_EMPTY = 0x08;
const QSPI_SS_CTRL = 0x0c;
const DRIVEN_LOW = 2;
const ROSC_STATUS = 0x18;
const ROSC_RANDOM_BIT = 0x1c;
const ROSC_STABLE_AND_ENABLED = 0x80001000;
const CLOCKS_SLEEP_EN0 = 0xa8;
const CLOCKS_SLEEP_EN1 = 0xac;
const CLOCK_OF_PIO0 = 1 << 12;
const SCR = 0xd10;
const SLEEPDEEP = 4;
const SEVONPEND = 16;
const PAD_AT_RESET = 0x56;
const WFE = 0xbf20;
const WFI = 0xbf30;
const SEV = 0xbf40;
const TEMPERATURE_CHANNEL = 4;
// 0.7146 V, which an RP2040 gives at 22 degrees.
const TEMPERATURE_COUNTS = 887;
const RAM_BYTES = 264 << 10;

const SILENT = { debug() {}, info() {}, warn() {}, error() {} };

// Registers that read back what was written, unless `reads` or `writes` has a function for them.
class Registers extends BasePeripheral {
  constructor(rp2040, reads = {}, writes = {}) {
    super(rp2040, "");
    Object.assign(this, { reads, writes, values: new Map() });
  }

  readUint32(offset) {
    return this.reads[offset]?.() ?? this.values.get(offset) ?? 0;
  }

  writeUint32(offset, value) {
    this.values.set(offset, value);
    this.writes[offset]?.(value);
  }
}

// Gives one of rp2040js's peripherals registers that it lacks. Returns their live values.
function addRegisters(peripheral, values) {
  const { readUint32, writeUint32 } = peripheral;
  peripheral.readUint32 = (offset) => values[offset] ?? readUint32.call(peripheral, offset);
  peripheral.writeUint32 = (offset, value) => {
    if (offset in values) values[offset] = value;
    else writeUint32.call(peripheral, offset, value);
  };
  return values;
}

export class Chip {
  // `before` is the chip that the watchdog has just reset, if any.
  constructor(memory, flash, random, before) {
    const rp2040 = (this.rp2040 = new RP2040());
    this.core = rp2040.core;
    this.clock = rp2040.clock;
    this.thumb = new Thumb(rp2040, memory);
    this.cycleNs = 1e9 / rp2040.clkSys;
    this.wantsReset = false;
    // Why the CPU has stopped for good.
    this.fault = null;
    this.haltedBy = 0;
    this.isGated = false;
    this.stalledUntilNs = 0;
    this.levels = 0;
    this.wired = new Set();

    rp2040.logger = SILENT;
    rp2040.addClockListener((hertz) => (this.cycleNs = 1e9 / hertz));
    rp2040.onBreak = () => (this.fault = "MicroPython has panicked");
    rp2040.adc.channelValues[TEMPERATURE_CHANNEL] = TEMPERATURE_COUNTS;
    rp2040.peripherals[ROSC] = new Registers(rp2040, {
      [ROSC_STATUS]: () => ROSC_STABLE_AND_ENABLED,
      [ROSC_RANDOM_BIT]: () => Math.floor(2 * random()),
    });
    this.resumePios = rp2040.pio.map((pio) => pacePio(this, pio));
    this.shareMemory(memory);
    this.connectFlash(flash);
    this.connectPins();
    this.connectWatchdog(before);
    this.connectSleep();
    // The boot ROM would only check the second stage, at the start of flash, and run it.
    this.core.SP = 0x20000000 + RAM_BYTES;
    this.core.PC = 0x10000000;
  }

  shareMemory(memory) {
    Object.assign(this.rp2040, {
      bootrom: new Uint32Array(memory, 0, 4096),
      flash: new Uint8Array(memory, FLASH_AT, FLASH_BYTES),
      flash16: new Uint16Array(memory, FLASH_AT, FLASH_BYTES / 2),
      flashView: new DataView(memory, FLASH_AT, FLASH_BYTES),
      sram: new Uint8Array(memory, RAM_AT, RAM_BYTES),
      sramView: new DataView(memory, RAM_AT, RAM_BYTES),
    });
  }

  connectFlash(flash) {
    const { rp2040 } = this;
    const received = [];
    const onSelect = (control) => {
      if (((control >> 8) & 3) === DRIVEN_LOW) return flash.select();
      const busyNs = flash.deselect();
      if (busyNs === null) this.fault = "its image is for a board with more flash than a Pico";
      // The CPU would spend this time asking whether the flash has finished.
      else this.stalledUntilNs = this.clock.nanos + busyNs;
    };
    const flush = () => this.thumb.cache?.flush();
    rp2040.peripherals[XIP_CTRL] = new Registers(rp2040, {}, { [XIP_FLUSH]: flush });
    rp2040.peripherals[IO_QSPI] = new Registers(rp2040, {}, { [QSPI_SS_CTRL]: onSelect });
    rp2040.peripherals[SSI] = new Registers(
      rp2040,
      {
        [SSI_RX_LEVEL]: () => received.length,
        [SSI_STATUS]: () => SSI_TX_IDLE | (received.length ? SSI_RX_NOT_EMPTY : 0),
        [SSI_DATA]: () => received.shift() ?? 0,
      },
      {
        [SSI_ENABLE]: () => received.splice(0),
        [SSI_DATA]: (value) => received.push(flash.exchange(value & 255)),
      },
    );
  }

  connectPins() {
    // rp2040js asks all 30 pins each time that PIO samples one.
    Object.defineProperty(this.rp2040, "gpioValues", { get: () => this.levels });
    for (const pin of this.rp2040.gpio) {
      pin.padValue = PAD_AT_RESET;
      pin.addListener((state) => {
        const high = state === GPIOPinState.High || state === GPIOPinState.InputPullUp;
        if (!this.wired.has(pin.index)) this.setLevel(pin.index, high);
      });
    }
  }

  setLevel(number, high) {
    if (((this.levels >> number) & 1) === +high) return;
    this.levels ^= 1 << number;
    this.rp2040.gpio[number].setInputValue(high);
  }

  // Something outside the chip sets this pin's level.
  drive(number, high) {
    this.wired.add(number);
    this.setLevel(number, high);
  }

  // `listener` gets the level that the chip drives, or null while it does not.
  watch(number, listener) {
    this.rp2040.gpio[number].addListener((state) => {
      listener(state === GPIOPinState.High ? true : state === GPIOPinState.Low ? false : null);
    });
  }

  // `exchange` gets each byte that the bus has sent, and returns the one received.
  connectSpi(bus, exchange) {
    const spi = this.rp2040.spi[bus];
    let sent = 0;
    const done = this.clock.createAlarm(() => spi.completeTransmit(exchange(sent)));
    spi.onTransmit = (byte) => {
      sent = byte;
      done.schedule((spi.dataBits * 1e9) / (spi.clockFrequency || 1e6));
    };
  }

  connectWatchdog(before) {
    const watchdog = this.rp2040.peripherals[WATCHDOG];
    watchdog.onWatchdogTrigger = () => {
      // Or it would ring again at the same instant, for ever.
      watchdog.alarm.enable = false;
      this.wantsReset = true;
    };
    if (before) {
      const { reason, scratchData } = before.rp2040.peripherals[WATCHDOG];
      Object.assign(watchdog, { reason, scratchData });
    }
  }

  connectSleep() {
    const { core, rp2040 } = this;
    this.system = addRegisters(rp2040.ppb, { [SCR]: 0 });
    this.gates = addRegisters(rp2040.clocks, { [CLOCKS_SLEEP_EN0]: -1, [CLOCKS_SLEEP_EN1]: -1 });
    // rp2040js would run the handler of an interrupt that ends a halt, even if that is masked.
    core.setInterrupt = (irq, level) => {
      if (!level) core.pendingInterrupts &= ~(1 << irq);
      else if (!(core.pendingInterrupts & (1 << irq))) {
        core.pendingInterrupts |= 1 << irq;
        core.interruptsUpdated = true;
        if (this.system[SCR] & SEVONPEND) core.eventRegistered = true;
      }
    };
  }

  // Whether the CPU runs now. It leaves a halt if it has cause to.
  wakes() {
    const { core } = this;
    if (this.fault !== null) return false;
    if (this.haltedBy === 0) return true;
    const pending = core.pendingInterrupts & core.enabledInterrupts || core.pendingPendSV;
    const isEvent = this.haltedBy === WFE && core.eventRegistered;
    if (!isEvent && !(pending && (this.haltedBy === WFI || !core.PM))) return false;
    if (isEvent) core.eventRegistered = false;
    this.haltedBy = 0;
    if (this.isGated) {
      this.isGated = false;
      this.resumePios.forEach((resume) => resume());
    }
    return true;
  }

  // When the chip next does anything, if left alone.
  nextNs() {
    const alarmNs = this.clock.nextAlarm?.nanos ?? Infinity;
    if (!this.wakes()) return alarmNs;
    return Math.min(alarmNs, Math.max(this.clock.nanos, this.stalledUntilNs));
  }

  // Lets time pass, until `untilNs` at the most. Returns what the CPU did: see `Board.spentNs`.
  step(untilNs) {
    const { core, clock } = this;
    const leftNs = Math.min(untilNs, clock.nextAlarm?.nanos ?? Infinity) - clock.nanos;
    if (!this.wakes()) {
      clock.tick(leftNs);
      return this.isGated ? 2 : 1;
    }
    if (clock.nanos < this.stalledUntilNs) {
      clock.tick(Math.min(leftNs, this.stalledUntilNs - clock.nanos + 1));
      return 0;
    }
    if (core.interruptsUpdated) core.checkForInterrupts();
    const budget = Math.min(Math.ceil(leftNs / this.cycleNs), 1 << 20) | 0;
    const used = this.thumb.run(budget);
    clock.tick(used * this.cycleNs);
    if (used < budget) this.runOne();
    return 0;
  }

  runOne() {
    const { core } = this;
    const opcode = this.rp2040.readUint16(core.PC & ~1);
    if (opcode === SEV) core.eventRegistered = true;
    this.clock.tick(core.executeInstruction() * this.cycleNs);
    if (core.waiting) {
      core.waiting = false;
      this.haltedBy = opcode;
      const isDeep = this.system[SCR] & SLEEPDEEP;
      this.isGated = isDeep !== 0 && !(this.gates[CLOCKS_SLEEP_EN0] & CLOCK_OF_PIO0);
    }
  }
}
