// Loads rp2040js from the folder that the host found it in.

import { createRequire } from "node:module";
import { join } from "node:path";

const folder = process.argv[2];

export const { BasePeripheral, FIFO, GPIOPinState, RP2040, USBCDC } = createRequire(
  join(folder, "package.json"),
)("rp2040js");
