// Our types are inferred from zod's. Its declarations go with them, since installing it for those alone would add 8 MB.
import { cpSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { dirname, join, posix, relative, sep } from "node:path";

const [TYPES, ZOD] = ["dist/types", "dist/types/zod"];

for (const part of ["index.d.ts", "v4/core", "v4/classic", "v4/locales"])
  cpSync(join("node_modules/zod", part), join(ZOD, part), {
    recursive: true,
    filter: (path) => path.endsWith(".d.ts") || statSync(path).isDirectory(),
  });

for (const name of readdirSync(TYPES, { recursive: true, encoding: "utf8" })) {
  if (!name.endsWith(".d.ts") || name.startsWith(`zod${sep}`)) continue;
  const path = join(TYPES, name);
  const toZod = relative(dirname(path), ZOD).replaceAll(sep, posix.sep);
  writeFileSync(
    path,
    readFileSync(path, "utf8").replace(/(?<=from |import\()"zod(\/[\w/]+)?"/g, `"${toZod}$1/index.js"`),
  );
}
