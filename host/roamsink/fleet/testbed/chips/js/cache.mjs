// The RP2040's cache of its flash: 16 kB in two ways, with lines of 8 bytes.

const SETS = 1024;
// An estimate. A line takes 28 clocks of the flash, which runs at half the CPU's rate.
const MISS_CYCLES = 60;

export class Cache {
  // The lines in each set, the one used last first.
  lines = new Int32Array(2 * SETS);

  flush() {
    this.lines.fill(0);
  }

  // The cycles for which reading this address holds the CPU up.
  wait(address) {
    if (address >>> 24 !== 0x10) return 0;
    const { lines } = this;
    const line = address >> 3;
    const set = 2 * (line & (SETS - 1));
    if (lines[set] === line) return 0;
    const isHit = lines[set + 1] === line;
    lines[set + 1] = lines[set];
    lines[set] = line;
    return isHit ? 0 : MISS_CYCLES;
  }
}
