// Fails if any import runs against the order that docs/reference/architecture.md describes, or in a circle.
import { readdirSync, readFileSync } from "node:fs";
import { CHECKED_FOLDERS, circlesIn, importFault, importsIn } from "./import-rules.ts";

const files = CHECKED_FOLDERS.flatMap((folder) =>
  readdirSync(folder, { recursive: true, encoding: "utf8" }).map((name) => `${folder}/${name.replaceAll("\\", "/")}`),
).filter((file) => /\.tsx?$/.test(file));
const sources = new Map(files.map((file) => [file, readFileSync(file, "utf8")]));

const faults = [
  ...[...sources].flatMap(([file, source]) =>
    importsIn(source).flatMap((specifier) => {
      const fault = importFault(file, specifier);
      return fault ? [`${file} imports ${specifier}: ${fault}`] : [];
    }),
  ),
  ...circlesIn(sources).map((circle) => `These import each other in a circle: ${circle.join(" → ")}`),
];
console.log(faults.length > 0 ? faults.join("\n") : `Imports run one way in ${files.length} files.`);
process.exitCode = faults.length > 0 ? 1 : 0;
