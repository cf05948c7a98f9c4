// Runs the common Thumb instructions on plain memory, several times as fast as rp2040js does.
//
// It stops before anything else: a peripheral, a halt, a return from an exception.
// rp2040js then runs that one instruction. Cycles are counted as rp2040js counts them.

// ROM, flash and RAM lie 2 MB apart in one buffer, so that two bits of an address select them.
export const FLASH_AT = 0x200000;
export const FLASH_BYTES = 0x200000;
export const RAM_AT = 0x400000;
export const MEMORY_BYTES = 0x800000;

// An address has none of these bits if it is in that buffer.
const NOT_MEMORY = 0xcfe00000 | 0;
const PAGE = 0xfff80000 | 0;
const RAM = 0x20000000;
const SIO = 0xd0000000 | 0;
// From here on SIO has no pins, so nothing in it depends on the time.
const SIO_DIVIDER = 0x60;
// MicroPython takes a lock with these at every allocation.
const [CPSID, MRS, MSR, BARRIER, PRIMASK] = [0xb672, 0xf3ef, 0xf380, 0xf3bf, 16];
// The cases below that may read flash. Each leaves its address in `a`.
const LOADS = [9, 10, 11, 13, 15, 17, 25].reduce((mask, kind) => mask | (1 << kind), 0);

export class Thumb {
  constructor(rp2040, memory) {
    this.core = rp2040.core;
    this.sio = rp2040.sio;
    // Without a `Cache`, flash is as fast as RAM.
    this.cache = null;
    this.registers = new Int32Array(rp2040.core.registers.buffer);
    this.bytes = new Uint8Array(memory);
    this.halves = new Uint16Array(memory);
    this.words = new Int32Array(memory);
  }

  // Returns the cycles used: fewer than `budget` if the next instruction is not for this class.
  run(budget) {
    const { cache, core, registers: r, bytes, halves, words } = this;
    let pc = r[15] & ~1;
    // N is the sign of `n`, and Z is whether `z` is 0.
    let n = core.N ? -1 : 0;
    let z = core.Z ? 0 : 1;
    let c = core.C ? 1 : 0;
    let v = core.V ? 1 : 0;
    let used = 0;

    running: while (used < budget) {
      if (cache !== null) used += cache.wait(pc);
      const fetched = (((pc >> 7) & 0x600000) | (pc & 0x1fffff)) >> 1;
      const op = halves[fetched];
      const low = op & 7;
      const middle = (op >> 3) & 7;
      let a = 0;
      let b = 0;
      switch (op >> 11) {
        case 0: // LSLS immediate
          a = r[middle];
          b = (op >> 6) & 31;
          if (b !== 0) c = (a >> (32 - b)) & 1;
          r[low] = n = z = a << b;
          break;
        case 1: // LSRS immediate
          a = r[middle];
          b = (op >> 6) & 31;
          c = (a >> (b - 1)) & 1;
          r[low] = n = z = b === 0 ? 0 : (a >>> b) | 0;
          break;
        case 2: // ASRS immediate
          a = r[middle];
          b = (op >> 6) & 31;
          c = (a >> (b - 1)) & 1;
          r[low] = n = z = a >> (b === 0 ? 31 : b);
          break;
        case 3: // ADDS, SUBS with three operands
          a = r[middle];
          b = op & 0x400 ? (op >> 6) & 7 : r[(op >> 6) & 7];
          if (op & 0x200) {
            n = (a - b) | 0;
            c = ((a & ~b) | ((a | ~b) & ~n)) >>> 31;
            v = ((a ^ b) & (a ^ n)) >>> 31;
          } else {
            n = (a + b) | 0;
            c = ((a & b) | ((a | b) & ~n)) >>> 31;
            v = ((a ^ n) & (b ^ n)) >>> 31;
          }
          r[low] = z = n;
          break;
        case 4: // MOVS
          r[(op >> 8) & 7] = n = z = op & 255;
          break;
        case 5: // CMP immediate
        case 7: // SUBS immediate
          a = r[(op >> 8) & 7];
          n = z = (a - (op & 255)) | 0;
          c = (a | ~n) >>> 31;
          v = (a & ~n) >>> 31;
          if (op & 0x1000) r[(op >> 8) & 7] = n;
          break;
        case 6: // ADDS immediate
          a = r[(op >> 8) & 7];
          r[(op >> 8) & 7] = n = z = (a + (op & 255)) | 0;
          c = (a & ~n) >>> 31;
          v = (~a & n) >>> 31;
          break;
        case 8:
          if (op & 0x400) {
            const to = low | ((op >> 4) & 8);
            const from = (op >> 3) & 15;
            b = from === 15 ? (pc + 4) | 0 : r[from];
            if ((op & 0x300) === 0x300) {
              // BX, BLX
              if ((b & NOT_MEMORY) !== 0 || low !== 0) break running;
              if (op & 0x80) r[14] = (pc + 2) | 1;
              pc = b & ~1;
              used += 2;
              continue;
            }
            a = to === 15 ? (pc + 4) | 0 : r[to];
            if (op & 0x100) {
              // CMP
              n = z = (a - b) | 0;
              c = ((a & ~b) | ((a | ~b) & ~n)) >>> 31;
              v = ((a ^ b) & (a ^ n)) >>> 31;
              break;
            }
            // MOV, ADD
            if ((op & 0x200) === 0) b = (a + b) | 0;
            if (to === 15) {
              pc = b & ~1;
              used += 2;
              continue;
            }
            r[to] = to === 13 ? b & ~3 : b;
            break;
          }
          a = r[low];
          b = r[middle];
          switch ((op >> 6) & 15) {
            case 0: // ANDS
              r[low] = n = z = a & b;
              break;
            case 1: // EORS
              r[low] = n = z = a ^ b;
              break;
            case 2: // LSLS
              b &= 255;
              if (b === 0 || b > 31) {
                if (b !== 0) c = b === 32 ? a & 1 : 0;
                r[low] = n = z = b === 0 ? a : 0;
                break;
              }
              c = (a >> (32 - b)) & 1;
              r[low] = n = z = a << b;
              break;
            case 3: // LSRS
              b &= 255;
              if (b !== 0) c = b > 32 ? 0 : (a >> (b - 1)) & 1;
              r[low] = n = z = b > 31 ? 0 : (a >>> b) | 0;
              break;
            case 4: // ASRS
              b &= 255;
              if (b !== 0) c = (a >> (b > 31 ? 31 : b - 1)) & 1;
              r[low] = n = z = a >> (b > 31 ? 31 : b);
              break;
            case 5: // ADCS
            case 6: // SBCS
              if (op & 0x80) b = ~b;
              r[low] = n = z = (a + b + c) | 0;
              c = ((a & b) | ((a | b) & ~n)) >>> 31;
              v = ((a ^ n) & (b ^ n)) >>> 31;
              break;
            case 7: // RORS
              r[low] = n = z = (a >>> b) | (a << (32 - (b & 31)));
              if (b & 255) c = n >>> 31;
              break;
            case 8: // TST
              n = z = a & b;
              break;
            case 9: // NEGS
              r[low] = n = z = (0 - b) | 0;
              c = b === 0 ? 1 : 0;
              v = (b & n) >>> 31;
              break;
            case 10: // CMP
              n = z = (a - b) | 0;
              c = ((a & ~b) | ((a | ~b) & ~n)) >>> 31;
              v = ((a ^ b) & (a ^ n)) >>> 31;
              break;
            case 11: // CMN
              n = z = (a + b) | 0;
              c = ((a & b) | ((a | b) & ~n)) >>> 31;
              v = ((a ^ n) & (b ^ n)) >>> 31;
              break;
            case 12: // ORRS
              r[low] = n = z = a | b;
              break;
            case 13: // MULS
              r[low] = n = z = Math.imul(a, b);
              break;
            case 14: // BICS
              r[low] = n = z = a & ~b;
              break;
            default: // MVNS
              r[low] = n = z = ~b;
          }
          break;
        case 9: // LDR literal
          r[(op >> 8) & 7] = words[(fetched >> 1) + 1 + (op & 255)];
          a = (pc & ~3) + 4 + ((op & 255) << 2);
          used++;
          break;
        case 10: // STR, STRH, STRB, LDRSB with a register offset
          a = (r[middle] + r[(op >> 6) & 7]) | 0;
          b = ((a >> 7) & 0x600000) | (a & 0x1fffff);
          if ((op & 0x600) === 0x600) {
            if (a === SIO) r[low] = 0;
            else if ((a & NOT_MEMORY) !== 0) break running;
            else r[low] = (bytes[b] << 24) >> 24;
          } else if ((a & PAGE) !== RAM) break running;
          else if (op & 0x400) bytes[b] = r[low];
          else if (op & 0x200) halves[b >> 1] = r[low];
          else words[b >> 2] = r[low];
          used++;
          break;
        case 11: // LDR, LDRH, LDRB, LDRSH with a register offset
          a = (r[middle] + r[(op >> 6) & 7]) | 0;
          if ((a & NOT_MEMORY) !== 0) break running;
          b = ((a >> 7) & 0x600000) | (a & 0x1fffff);
          if ((op & 0x600) === 0) r[low] = words[b >> 2];
          else if ((op & 0x200) === 0) r[low] = bytes[b];
          else r[low] = op & 0x400 ? (halves[b >> 1] << 16) >> 16 : halves[b >> 1];
          used++;
          break;
        case 12: // STR
          a = (r[middle] + ((op >> 4) & 124)) | 0;
          if ((a & PAGE) === RAM) {
            words[(RAM_AT | (a & 0x7ffff)) >> 2] = r[low];
            used++;
          } else if ((a & ~0x1ff) === SIO && (a & 0x1ff) >= SIO_DIVIDER) {
            this.sio.writeUint32(a & 0x1ff, r[low] >>> 0);
          } else break running;
          break;
        case 13: // LDR
          a = (r[middle] + ((op >> 4) & 124)) | 0;
          if ((a & NOT_MEMORY) === 0) {
            r[low] = words[(((a >> 7) & 0x600000) | (a & 0x1fffff)) >> 2];
            used++;
          } else if (a === SIO) r[low] = 0; // The core's number, which MicroPython asks for often.
          else if ((a & ~0x1ff) === SIO) r[low] = this.sio.readUint32(a & 0x1ff);
          else break running;
          break;
        case 14: // STRB
          a = (r[middle] + ((op >> 6) & 31)) | 0;
          if ((a & PAGE) !== RAM) break running;
          bytes[RAM_AT | (a & 0x7ffff)] = r[low];
          used++;
          break;
        case 15: // LDRB
          a = (r[middle] + ((op >> 6) & 31)) | 0;
          if ((a & NOT_MEMORY) !== 0) break running;
          r[low] = bytes[((a >> 7) & 0x600000) | (a & 0x1fffff)];
          used++;
          break;
        case 16: // STRH
          a = (r[middle] + ((op >> 5) & 62)) | 0;
          if ((a & PAGE) !== RAM) break running;
          halves[(RAM_AT | (a & 0x7ffff)) >> 1] = r[low];
          used++;
          break;
        case 17: // LDRH
          a = (r[middle] + ((op >> 5) & 62)) | 0;
          if ((a & NOT_MEMORY) !== 0) break running;
          r[low] = halves[(((a >> 7) & 0x600000) | (a & 0x1fffff)) >> 1];
          used++;
          break;
        case 18: // STR on the stack
          words[((RAM_AT | (r[13] & 0x7ffff)) >> 2) + (op & 255)] = r[(op >> 8) & 7];
          used++;
          break;
        case 19: // LDR from the stack
          r[(op >> 8) & 7] = words[((RAM_AT | (r[13] & 0x7ffff)) >> 2) + (op & 255)];
          used++;
          break;
        case 20: // ADR
          r[(op >> 8) & 7] = (pc & ~3) + 4 + ((op & 255) << 2);
          break;
        case 21: // ADD to a copy of SP
          r[(op >> 8) & 7] = r[13] + ((op & 255) << 2);
          break;
        case 22:
          if ((op & 0x700) === 0) {
            // ADD, SUB on SP
            r[13] += op & 0x80 ? -((op & 127) << 2) : (op & 127) << 2;
          } else if ((op & 0x700) === 0x200) {
            // SXTH, SXTB, UXTH, UXTB
            b = op & 0x40 ? 24 : 16;
            r[low] = op & 0x80 ? (r[middle] << b) >>> b : (r[middle] << b) >> b;
          } else if ((op & 0x600) === 0x400) {
            // PUSH
            a = (RAM_AT | (r[13] & 0x7ffff)) >> 2;
            if (op & 0x100) words[--a] = r[14];
            for (let left = op & 255; left !== 0; left ^= 1 << b) {
              b = 31 - Math.clz32(left);
              words[--a] = r[b];
              used++;
            }
            r[13] = RAM | ((a << 2) & 0x7ffff);
          } else if (op === CPSID) core.PM = true;
          else break running;
          break;
        case 23:
          if ((op & 0x600) === 0x400) {
            // POP
            a = (RAM_AT | (r[13] & 0x7ffff)) >> 2;
            for (let left = op & 255; left !== 0; left &= left - 1) b++;
            const target = op & 0x100 ? words[a + b] : 0;
            if ((target & NOT_MEMORY) !== 0) break running;
            for (let left = op & 255; left !== 0; left &= left - 1) {
              r[31 - Math.clz32(left & -left)] = words[a++];
            }
            r[13] += (b + ((op >> 8) & 1)) << 2;
            used += b;
            if (op & 0x100) {
              pc = target & ~1;
              used += 3;
              continue;
            }
          } else if ((op & 0x7c0) === 0x200) {
            // REV
            a = r[middle];
            r[low] = (a << 24) | ((a & 0xff00) << 8) | ((a >> 8) & 0xff00) | (a >>> 24);
          } else break running;
          break;
        case 24: // STMIA
          a = r[(op >> 8) & 7];
          if ((a & PAGE) !== RAM) break running;
          for (let left = op & 255; left !== 0; left &= left - 1) {
            words[((RAM_AT | (a & 0x7ffff)) >> 2) + b++] = r[31 - Math.clz32(left & -left)];
          }
          if (((op >> ((op >> 8) & 7)) & 1) === 0) r[(op >> 8) & 7] = a + (b << 2);
          used += b;
          break;
        case 25: // LDMIA
          a = r[(op >> 8) & 7];
          if ((a & NOT_MEMORY) !== 0) break running;
          for (let left = op & 255; left !== 0; left &= left - 1) {
            const word = words[((((a >> 7) & 0x600000) | (a & 0x1fffff)) >> 2) + b++];
            r[31 - Math.clz32(left & -left)] = word;
          }
          if (((op >> ((op >> 8) & 7)) & 1) === 0) r[(op >> 8) & 7] = a + (b << 2);
          used += b;
          break;
        case 26: // B on a condition
        case 27:
          switch ((op >> 9) & 7) {
            case 0:
              a = z === 0 ? 1 : 0;
              break;
            case 1:
              a = c;
              break;
            case 2:
              a = n >>> 31;
              break;
            case 3:
              a = v;
              break;
            case 4:
              a = z === 0 ? 0 : c;
              break;
            case 5:
              a = (n >>> 31) ^ v ^ 1;
              break;
            case 6:
              a = z === 0 ? 0 : (n >>> 31) ^ v ^ 1;
              break;
            default:
              break running;
          }
          if (a !== ((op >> 8) & 1)) {
            pc = (pc + 4 + ((op << 24) >> 23)) | 0;
            used += 2;
            continue;
          }
          break;
        case 28: // B
          pc = (pc + 4 + ((op << 21) >> 20)) | 0;
          used += 2;
          continue;
        case 30:
          b = halves[fetched + 1];
          if ((b & 0xf800) === 0xf800) {
            // BL, within 4 MB
            r[14] = (pc + 4) | 1;
            pc = (pc + (((op << 21) >> 9) | ((b & 0x7ff) << 1))) | 0;
          } else if (op === MRS && (b & 255) === PRIMASK) {
            r[(b >> 8) & 15] = core.PM ? 1 : 0;
          } else if ((op & ~15) === MSR && (b & 255) === PRIMASK) {
            const pending = core.pendingInterrupts & core.enabledInterrupts;
            if (pending || core.pendingPendSV) break running;
            core.PM = (r[op & 15] & 1) !== 0;
          } else if (op !== BARRIER) break running;
          pc = (pc + 4) | 0;
          used += 3;
          continue;
        default:
          break running;
      }
      if (cache !== null && (LOADS >> (op >> 11)) & 1) used += cache.wait(a);
      pc = (pc + 2) | 0;
      used++;
    }

    r[15] = pc;
    core.N = n < 0;
    core.Z = z === 0;
    core.C = c !== 0;
    core.V = v !== 0;
    return used;
  }
}
