import { readFile } from "node:fs/promises";
import type { Socket } from "node:net";

/**
 * Whether the other end of a loopback connection is this user's, for a client that has no way to show the run's
 * secret. Only Linux tells; elsewhere the answer is no.
 */
export async function isSameUser({ localPort, remotePort }: Socket): Promise<boolean> {
  const tables = await Promise.all(
    ["tcp", "tcp6"].map((name) => readFile(`/proc/net/${name}`, "latin1").catch(() => "")),
  );
  const endOf = (port = 0): RegExp =>
    new RegExp(`^(?:0{16}FFFF0000)?0100007F:${port.toString(16).toUpperCase().padStart(4, "0")}$`);
  const [theirs, ours] = [endOf(remotePort), endOf(localPort)];
  return tables
    .flatMap((table) => table.split("\n"))
    .map((row) => row.trim().split(/\s+/))
    .some(
      // A socket that is closed has the inode 0, and is listed as root's.
      ([, local = "", remote = "", , , , , user, , inode]) =>
        theirs.test(local) && ours.test(remote) && inode !== "0" && Number(user) === process.getuid?.(),
    );
}
