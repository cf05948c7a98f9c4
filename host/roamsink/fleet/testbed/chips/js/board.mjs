// A Pico with its radio, through resets and power cuts. Times here are true nanoseconds.

import { Cache } from "./cache.mjs";
import { Chip } from "./chip.mjs";
import { Flash } from "./flash.mjs";
import { seeded } from "./random.mjs";
import { Sx1262 } from "./sx1262.mjs";
import { FLASH_AT, FLASH_BYTES, MEMORY_BYTES } from "./thumb.mjs";
import { Tr1000 } from "./tr1000.mjs";
import { Usb } from "./usb.mjs";

const RADIOS = { sx1262: Sx1262, tr1000: Tr1000 };
const VBUS_GPIO = 24;
// The crystal's tolerance, by the Pico's data sheet.
const CRYSTAL_PPM = 30;

export class Board {
  constructor(air, index, bootrom, { flash, uid, radio, pins, seed, cache_misses: cacheMisses }) {
    Object.assign(this, { air, index, flashPath: flash, uid: Buffer.from(uid, "hex") });
    this.cacheMisses = cacheMisses;
    this.random = seeded(seed);
    this.rate = 1 + CRYSTAL_PPM * 1e-6 * (2 * this.random() - 1);
    this.memory = new ArrayBuffer(MEMORY_BYTES);
    new Uint32Array(this.memory).set(bootrom);
    this.chip = this.flash = this.usb = null;
    this.cable = { isOpen: false, input: [], output: [] };
    this.hasUsb = false;
    this.resetNs = 0;
    this.resets = 0;
    // The CPU's time running, halted with its clocks on, and in light sleep.
    this.spentNs = [0, 0, 0];
    // What its radio has yet to do, soonest first.
    this.events = [];
    this.radio = new RADIOS[radio](this, pins);
  }

  get nowNs() {
    return this.chip === null ? this.air.nowNs : this.resetNs + this.chip.clock.nanos / this.rate;
  }

  // Returns an object whose `action` can be set to null to call it off.
  at(timeNs, action) {
    const { events } = this;
    const event = { timeNs, action };
    let place = events.length;
    while (place > 0 && events[place - 1].timeNs > timeNs) place--;
    events.splice(place, 0, event);
    return event;
  }

  complain(text) {
    this.air.complaints.push([this.index, text]);
  }

  powerOn(hasUsb) {
    this.powerOff();
    this.hasUsb = hasUsb;
    const bytes = new Uint8Array(this.memory, FLASH_AT, FLASH_BYTES);
    this.flash = new Flash(bytes, this.flashPath, this.uid);
    this.reset();
    this.radio.powerOn();
  }

  powerOff() {
    if (this.chip === null) return;
    this.radio.powerOff();
    this.flash.close();
    this.chip = this.flash = this.usb = null;
    this.events = [];
    this.cable.input = [];
  }

  reset() {
    this.resetNs = this.nowNs;
    this.flash.command = null;
    this.chip = new Chip(this.memory, this.flash, this.random, this.chip);
    if (this.cacheMisses) this.chip.thumb.cache = new Cache();
    this.chip.drive(VBUS_GPIO, this.hasUsb);
    this.usb = this.hasUsb ? new Usb(this.chip, this.cable) : null;
    this.radio.connect(this.chip);
  }

  nextNs() {
    if (this.chip === null) return Infinity;
    const chipNs = this.resetNs + this.chip.nextNs() / this.rate;
    return this.events.length ? Math.min(chipNs, this.events[0].timeNs) : chipNs;
  }

  runUntil(untilNs) {
    while (this.chip !== null) {
      const { chip, events } = this;
      const isEvent = events.length > 0 && events[0].timeNs <= untilNs;
      const goalNs = ((isEvent ? events[0].timeNs : untilNs) - this.resetNs) * this.rate;
      const beforeNs = chip.clock.nanos;
      if (beforeNs < goalNs - 0.5) {
        const state = chip.step(goalNs);
        this.spentNs[state] += chip.clock.nanos - beforeNs;
        if (chip.wantsReset) {
          this.resets++;
          this.reset();
        }
      } else if (isEvent) events.shift().action?.();
      else return;
    }
  }

  meters() {
    const [running, halted, asleep] = this.spentNs.map((ns) => ns / this.rate / 1e9);
    return { running, halted, asleep, ...this.radio.meter.read(), resets: this.resets };
  }
}
