// A project of a user's, with this checkout installed in it.
import { cpSync, mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";

export function installIn(project, ...sources) {
  mkdirSync(join(project, "node_modules/.bin"), { recursive: true });
  const links = { threadseal: ".", ".bin/threadseal": "dist/cli.cjs" };
  for (const name of ["vitest", "openai", "@langchain"]) links[name] = `node_modules/${name}`;
  for (const [name, target] of Object.entries(links)) symlinkSync(resolve(target), join(project, "node_modules", name));
  writeFileSync(join(project, "package.json"), '{"type":"module"}');
  for (const source of sources) cpSync(source, project, { recursive: true });
  return project;
}
