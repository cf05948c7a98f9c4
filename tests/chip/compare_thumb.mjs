// Runs every 16-bit opcode, and many of 32 bits, from random states in thumb.mjs and in rp2040js.
// Arguments: rp2040js's folder, and that of thumb.mjs. Prints how many ran, and which differed.

import { pathToFileURL } from "node:url";

const load = (name) => import(pathToFileURL(`${process.argv[3]}/${name}.mjs`));
const { Chip } = await load("chip");
const { MEMORY_BYTES, RAM_AT } = await load("thumb");
const random = (await load("random")).seeded(1);

const CODE = 0x20030000;
const WORDS = 1024;
const EDGES = [0, 1, 4, 31, 32, 33, 0x7fffffff, 0x80000000, 0xffffffff];
const below = (limit) => Math.floor(random() * limit);
const address = () => 0x20000100 + 4 * below(64);
// Never an address in the gaps after ROM and RAM, where a real chip would fault.
const anything = () => (below(2 ** 32) | 0x01000000) >>> 0;
const value = () => [EDGES[below(EDGES.length)], address(), address(), anything()][below(4)];
const words = Uint32Array.from({ length: WORDS }, () => (random() < 0.5 ? address() + 1 : value()));

const [fast, reference] = [0, 1].map(() => {
  const memory = new ArrayBuffer(MEMORY_BYTES);
  return { chip: new Chip(memory, null, random, null), ram: new Uint32Array(memory, RAM_AT, WORDS) };
});

function outcome({ chip, ram }, opcodes, registers, flags, run) {
  ram.set(words);
  opcodes.forEach((opcode, at) => chip.rp2040.writeUint16(CODE + 2 * at, opcode));
  chip.core.registers.set(registers);
  Object.assign(chip.core, { APSR: flags << 28, PM: flags & 16 ? true : false });
  const cycles = run(chip);
  return cycles && `${cycles} ${chip.core.APSR} ${chip.core.PM} ${chip.core.registers}`;
}

// A Cortex-M0+ would fault, so the two need not agree.
function isUnaligned(opcode, r) {
  const [base, offset] = [r[(opcode >> 3) & 7], r[(opcode >> 6) & 7]];
  if (opcode >> 12 === 5) return (base + offset) & 3;
  if (opcode >> 12 === 12) return r[(opcode >> 8) & 7] & 3;
  return opcode >> 12 >= 6 && opcode >> 12 <= 8 && base & 3;
}

const cases = Array.from({ length: 4 * 0xe800 }, (_, at) => [at >> 2, 0]);
for (let at = 0; at < 0x800; at++) cases.push([0xf000 + at, 0xf800 + below(0x800)]);
for (let at = 0; at < 8; at++) cases.push([0xf3ef, 0x8010 + (at << 8)], [0xf380 + at, 0x8810]);

const differing = new Set();
let ran = 0;
for (const opcodes of cases) {
  const registers = [...Array.from({ length: 13 }, value), address(), value(), CODE];
  const state = [opcodes, registers, below(32)];
  // Comparing with PC and jumping to it are unpredictable, and rp2040js gets BLX LR wrong.
  const [opcode] = opcodes;
  const usesPc = (opcode & 0xff87) === 0x4587 || (opcode & 0xfd78) === 0x4578;
  if (isUnaligned(opcode, registers) || usesPc || opcode === 0x47f0) continue;
  const ours = outcome(fast, ...state, (chip) => chip.thumb.run(1));
  if (!ours) continue;
  ran++;
  const theirs = outcome(reference, ...state, (chip) => chip.core.executeInstruction());
  const [a, b] = [fast, reference].map(({ ram }) => Buffer.from(ram.buffer, RAM_AT, 4 * WORDS));
  if (ours !== theirs || !a.equals(b)) differing.add(opcodes[0].toString(16));
}
console.log(JSON.stringify({ ran, differing: [...differing] }));
