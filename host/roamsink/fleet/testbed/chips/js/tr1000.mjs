// The TR1000 at its four pins, in OOK mode. Switching times are from its sister's data sheet, the
// TR1001's. RXDATA follows whatever carriers are on the air, and chatters when there are none.

import { LAG_NS } from "./air.mjs";
import { Meter } from "./meter.mjs";

// By CNTRL1 and CNTRL0.
const [ASLEEP, SENDING_OOK, SENDING_ASK, RECEIVING] = [0, 1, 2, 3];
const STATES = ["off", "sending", "sending", "receiving"];
const TO_RECEIVE_NS = 200e3;
const TO_SEND_NS = 12e3;
// Guesses: how long the slicer stays quiet after a carrier, and how long a pulse of noise lasts.
const QUIET_NS = 5e6;
const NOISE_NS = 400e3;
// Bursts that follow one another this closely are one preamble.
const SAME_PREAMBLE_NS = 5e6;

const SYMBOLS = [13, 14, 19, 21, 22, 25, 26, 28, 35, 37, 38, 41, 42, 44, 50, 52];
const bitsOf = (symbol) => [...symbol.toString(2).padStart(6, "0")].reverse().join("");
const NIBBLES = new Map(SYMBOLS.map((symbol, nibble) => [bitsOf(symbol), nibble]));
const START = [0x2a, 0x38, 0x2c].map(bitsOf).join("");

// The frame in a burst, given the times at which the carrier changed; null if it holds none.
function decode(edgesNs) {
  const pulsesNs = edgesNs.slice(1).map((timeNs, at) => timeNs - edgesNs[at]);
  // A burst opens with single bits.
  const bitNs = pulsesNs[1];
  const pulses = pulsesNs.map((ns, at) => (at % 2 ? "0" : "1").repeat(Math.round(ns / bitNs)));
  const bits = pulses.join("") + "000000";
  const message = [];
  if (!bits.includes(START)) return null;
  for (let at = bits.indexOf(START) + START.length; message.length !== message[0]; at += 12) {
    const [high, low] = [at, at + 6].map((from) => NIBBLES.get(bits.slice(from, from + 6)));
    if (high === undefined || low === undefined) return null;
    message.push((high << 4) | low);
  }
  return message.slice(1, -2);
}

export class Tr1000 {
  constructor(board, pins) {
    Object.assign(this, { board, pins, meter: new Meter(board) });
    this.levels = { CNTRL0: false, CNTRL1: false, TXMOD: false };
    this.mode = ASLEEP;
    this.readyNs = 0;
    // Whose carriers are heard now.
    this.carriers = new Set();
    this.noise = null;
    this.audience = [];
    this.edgesNs = [];
    this.preambleNs = this.burstEndNs = -Infinity;
  }

  powerOn() {
    this.carriers.clear();
  }

  powerOff() {
    for (const name in this.levels) this.onPin(name, false);
  }

  connect(chip) {
    this.chip = chip;
    this.powerOff();
    for (const name in this.levels) chip.watch(this.pins[name], (high) => this.onPin(name, !!high));
  }

  onPin(name, high) {
    const { levels, board } = this;
    levels[name] = high;
    const mode = 2 * levels.CNTRL1 + levels.CNTRL0;
    const isOn = mode === SENDING_OOK && levels.TXMOD;
    if (isOn !== (this.edgesNs.length % 2 === 1)) this.key(isOn);
    if (mode === this.mode) return;
    if (mode === SENDING_ASK && levels.TXMOD) board.complain("the TR1000 sends in ASK mode");
    if (this.edgesNs.length) this.endBurst();
    this.mode = mode;
    this.meter.enter(STATES[mode]);
    this.readyNs = board.nowNs + (mode === RECEIVING ? TO_RECEIVE_NS : TO_SEND_NS);
    this.show(TO_RECEIVE_NS);
  }

  key(isOn) {
    const { board } = this;
    const timeNs = Math.max(board.nowNs, this.readyNs);
    if (!this.edgesNs.length) this.audience = board.air.audience(board);
    this.edgesNs.push(timeNs);
    for (const radio of this.audience) radio.onCarrier(timeNs + LAG_NS, this, isOn);
  }

  endBurst() {
    const { board, edgesNs } = this;
    if (edgesNs[0] - this.burstEndNs > SAME_PREAMBLE_NS) this.preambleNs = edgesNs[0];
    const frame = edgesNs.length > 2 ? decode(edgesNs) : null;
    if (frame) board.air.frames.push([board.index, this.preambleNs, board.nowNs, frame]);
    this.burstEndNs = frame ? -Infinity : board.nowNs;
    this.edgesNs = [];
  }

  onCarrier(timeNs, sender, isOn) {
    this.board.at(timeNs, () => {
      if (isOn) this.carriers.add(sender);
      else this.carriers.delete(sender);
      this.show(QUIET_NS);
    });
  }

  // Sets RXDATA from the air, and has noise take over in `quietNs` unless a carrier comes.
  show(quietNs) {
    const { board } = this;
    const hears = this.mode === RECEIVING && board.nowNs >= this.readyNs;
    this.chip.drive(this.pins.RXDATA, hears && this.carriers.size > 0);
    if (this.noise) this.noise.action = null;
    if (this.mode !== RECEIVING) return;
    const timeNs = hears ? board.nowNs + quietNs : this.readyNs;
    this.noise = board.at(timeNs, () => this.chatter(true));
  }

  chatter(high) {
    const { board } = this;
    this.chip.drive(this.pins.RXDATA, high || this.carriers.size > 0);
    if (this.carriers.size) return;
    const pulseNs = -NOISE_NS * Math.log(1 - board.random());
    this.noise = board.at(board.nowNs + pulseNs, () => this.chatter(!high));
  }

  // A sender that is no board: `bits` is a string of 0 and 1. Returns when it ends.
  play({ bits, bit_rate_bps: bitRateBps }) {
    const startNs = this.board.nowNs;
    const timeNs = (at) => startNs + (at * 1e9) / bitRateBps;
    [...bits, "0"].forEach((bit, at) => {
      if (bit !== bits[at - 1]) this.onCarrier(timeNs(at), "player", bit === "1");
    });
    return timeNs(bits.length);
  }
}
