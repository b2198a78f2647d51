import { messageOf, ThreadsealError } from "./errors.ts";

/** For a native module that did not load, which stops only what needs it. */
export function lacksNative(name: string, needs: string): (error: unknown) => never {
  return (cause) => {
    const message = `${needs} needs the native module ${name}, which did not load on this system (${messageOf(cause).split("\n")[0]})`;
    throw new ThreadsealError("ERR_UNAVAILABLE", message, { cause });
  };
}
