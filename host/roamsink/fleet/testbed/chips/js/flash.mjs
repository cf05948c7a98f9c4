// The Pico's W25Q16JV flash chip, as the boot ROM and the SDK talk to it through the SSI.
//
// Its contents are kept in a file, which is brought up to date at every erase and write.

import { closeSync, openSync, readSync, writeSync } from "node:fs";

// Typical times from its data sheet.
const PROGRAM_NS = 0.4e6;
const ERASES = new Map([
  [0x20, { bytes: 0x1000, ns: 45e6 }],
  [0x52, { bytes: 0x8000, ns: 120e6 }],
  [0xd8, { bytes: 0x10000, ns: 150e6 }],
]);
const PAGE_PROGRAM = 0x02;
const READ_STATUS_1 = 0x05;
const READ_UNIQUE_ID = 0x4b;
const READ_JEDEC_ID = 0x9f;
const JEDEC_ID = [0xef, 0x40, 0x15];
// Status register 2. It also reads as "not busy", so it answers all that the boot loader asks.
const QUAD_ENABLED = 0x02;

export class Flash {
  constructor(bytes, path, uid) {
    this.bytes = bytes;
    this.uid = uid;
    this.file = openSync(path, "r+");
    readSync(this.file, bytes, 0, bytes.length, 0);
    // The bytes of the command in hand; null while the chip is not selected.
    this.command = null;
  }

  close() {
    closeSync(this.file);
  }

  select() {
    this.command ??= [];
  }

  exchange(byte) {
    if (this.command === null) return QUAD_ENABLED;
    const at = this.command.push(byte) - 1;
    switch (this.command[0]) {
      case READ_STATUS_1:
        return 0;
      case READ_UNIQUE_ID:
        return this.uid[at - 5] ?? 0;
      case READ_JEDEC_ID:
        return JEDEC_ID[at - 1] ?? 0;
      default:
        return QUAD_ENABLED;
    }
  }

  // Carries out the command. Returns how long that takes, or null if it lies beyond the chip.
  deselect() {
    const { command, bytes } = this;
    this.command = null;
    const erase = ERASES.get(command?.[0]);
    if (!erase && command?.[0] !== PAGE_PROGRAM) return 0;
    const address = (command[1] << 16) | (command[2] << 8) | command[3];
    if (address >= bytes.length) return null;
    const size = erase?.bytes ?? 256;
    const start = address & -size;
    if (erase) bytes.fill(0xff, start, start + size);
    else command.slice(4).forEach((byte, at) => (bytes[start + ((address + at) & 255)] &= byte));
    writeSync(this.file, bytes, start, size, start);
    return erase?.ns ?? PROGRAM_NS;
  }
}
