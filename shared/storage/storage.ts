import type { PublicKey, Signer } from "../proof/keys.ts";
import type { Blobs } from "./blobs.ts";
import type { Table } from "./table.ts";

export interface Keys {
  signer(): Promise<Signer>;
  /** The signer's key first, then the earlier ones under which old seals stay valid. */
  publicKeys(): Promise<PublicKey[]>;
}

export interface Queue {
  /** Has the job run at least once, even if this process dies first. */
  send(jobId: string, options: { erases: boolean }): Promise<void>;
}

/** All that differs between a store on AWS and one in a folder. */
export interface Storage {
  table: Table;
  blobs: Blobs;
  keys: Keys;
  queue: Queue;
}

/** Stands for a port that a function has no permission for, and so must never call. */
export function withoutAccess<Port = never>(name: string): Port {
  const refuse = (): never => {
    throw new Error(`This function has no access to the store's ${name}`);
  };
  return new Proxy({}, { get: () => refuse }) as Port;
}
