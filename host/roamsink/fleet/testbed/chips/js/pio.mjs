// Runs rp2040js's PIO state machines at their divided clocks, and mends what it gets wrong.

import { FIFO } from "./rp2040js.mjs";

const NOP = 0xa042;
const DELAY_AND_SIDE_SET = 0x1f00;
const JOIN_TX = 1 << 30;
const JOIN_RX = 1 << 31;

class Pacer {
  constructor(chip, pio, machine) {
    this.chip = chip;
    this.pio = pio;
    this.machine = machine;
    this.alarm = chip.clock.createAlarm(() => this.step());
    this.due = false;
    this.joins = 0;
  }

  // Schedules the next instruction, unless the machine is off or waits for something.
  pace(cycles) {
    const { machine, chip } = this;
    if (this.due || !machine.enabled || machine.waiting || chip.isGated) return;
    const divider = (machine.clockDivInt || 0x10000) + machine.clockDivFrac / 256;
    this.due = true;
    this.alarm.scheduled = false;
    this.alarm.schedule(cycles * divider * chip.cycleNs);
  }

  step() {
    const { machine } = this;
    machine.cycles = 0;
    if (machine.enabled && !this.chip.isGated) machine.step();
    this.pio.checkChangedPins();
    this.due = false;
    this.pace(machine.cycles || 1);
  }

  // The SDK also empties the FIFOs in this way.
  join() {
    const { machine } = this;
    const joins = machine.shiftCtrl & (JOIN_TX | JOIN_RX);
    if (joins === this.joins) return;
    this.joins = joins;
    machine.txFIFO = new FIFO(joins & JOIN_TX ? 8 : joins ? 0 : 4);
    machine.rxFIFO = new FIFO(joins & JOIN_RX ? 8 : joins ? 0 : 4);
    machine.updateDMATx();
    machine.updateDMARx();
  }
}

// rp2040js heeds `iffull` and `ifempty` only under autopush and autopull.
function isSkipped(machine, opcode) {
  if ((opcode & 0xe05f) !== 0x8040) return false;
  return opcode & 0x80
    ? machine.outputShiftCount < machine.pullThreshold
    : machine.inputShiftCount < machine.pushThreshold;
}

// Returns a function that sets the machines going again after their clock was stopped.
export function pacePio(chip, pio) {
  const pacers = pio.machines.map((machine) => {
    const pacer = new Pacer(chip, pio, machine);
    const { checkWait, executeInstruction } = machine;
    machine.executeInstruction = (opcode) => {
      const skipped = isSkipped(machine, opcode);
      executeInstruction.call(machine, skipped ? NOP | (opcode & DELAY_AND_SIDE_SET) : opcode);
    };
    machine.checkWait = () => {
      if (!machine.waiting) return;
      checkWait.call(machine);
      pio.checkChangedPins();
      pacer.pace(1 + Math.max(0, machine.waitDelay));
    };
    return pacer;
  });
  const resume = () => pacers.forEach((pacer) => pacer.pace(1));
  const { writeUint32 } = pio;
  pio.run = () => {};
  pio.writeUint32 = (offset, value) => {
    writeUint32.call(pio, offset, value);
    pio.checkChangedPins();
    pacers.forEach((pacer) => pacer.join());
    resume();
  };
  return resume;
}
