/** The command-line tests run the built package, so it must match the source. */
export async function setup() {
  await import("../../scripts/build.ts");
}
