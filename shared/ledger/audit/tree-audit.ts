import { collect, fromUtf8 } from "../../base/bytes.ts";
import { fromBase64, toBase64, toHex } from "../../base/platform.ts";
import { GrowingTree, leafHash, type Subtree } from "../../proof/merkle.ts";
import type { Seal } from "../../proof/seal.ts";
import { type Item, queryAll } from "../../storage/table.ts";
import { blobKey, itemKey, ordinal, packageFolder, partition } from "../core/layout.ts";
import type { LogLine } from "../core/log-reader.ts";
import { readAhead } from "../core/read-ahead.ts";
import type { Store } from "../core/store.ts";
import { openSealItem, STORED_LEVEL } from "../sealing/sealing.ts";
import type { Findings } from "./findings.ts";

type Claim = Pick<Seal, "size" | "rootHash"> & { sequence: number };

export interface TreePosition {
  size: number;
  /** In base64. */
  edge: string[];
  sealedSize: number;
  /** The first seal that has not been read. */
  unread: number;
  nextSeal?: Claim;
  broken: boolean;
  subtrees: { subtree: Subtree; hash: string }[];
}

/** Rebuilds a package's tree from its entries, and holds it against every seal, seal copy and stored hash. */
export class TreeAudit {
  /** The size of the last good seal met. */
  sealedSize: number;
  readonly #store: Store;
  readonly #packageId: string;
  readonly #findings: Findings;
  readonly #seals: AsyncGenerator<Claim, undefined>;
  readonly #tree: GrowingTree;
  #unread: number;
  #nextSeal: Claim | undefined;
  /** Once the tree is wrong, every later hash is too; only the first is worth naming. */
  #broken: boolean;
  #subtrees: TreePosition["subtrees"];

  /** `lastSequence` is that of the newest seal when the audit began. */
  constructor(store: Store, packageId: string, findings: Findings, lastSequence: number, from?: TreePosition) {
    this.#store = store;
    this.#packageId = packageId;
    this.#findings = findings;
    this.#seals = this.#readSeals(lastSequence);
    this.#tree = new GrowingTree(from?.size, from?.edge.map(fromBase64));
    this.sealedSize = from?.sealedSize ?? 0;
    this.#unread = from?.unread ?? 0;
    this.#nextSeal = from?.nextSeal;
    this.#broken = from?.broken ?? false;
    this.#subtrees = from?.subtrees ?? [];
  }

  get position(): TreePosition {
    return {
      size: this.#tree.size,
      edge: this.#tree.edge.map(toBase64),
      sealedSize: this.sealedSize,
      unread: this.#unread,
      nextSeal: this.#nextSeal,
      broken: this.#broken,
      subtrees: this.#subtrees,
    };
  }

  async add(lines: readonly LogLine[]): Promise<void> {
    for (const { index, line } of lines) {
      if (index !== this.#tree.size) this.#broken = true;
      this.#tree.append(leafHash(line), 0, (subtree, hash) => {
        if (subtree.level >= STORED_LEVEL) this.#subtrees.push({ subtree, hash: toBase64(hash) });
      });
      this.#nextSeal ??= (await this.#seals.next()).value;
      while (this.#nextSeal && this.#nextSeal.size <= index + 1) {
        await this.#meet(this.#nextSeal);
        this.#nextSeal = (await this.#seals.next()).value;
      }
    }
  }

  async end(size: number): Promise<void> {
    let last = this.#nextSeal;
    for await (const seal of this.#seals) last = seal;
    if (last) this.#fault(`The log has ${size} entries, but seal ${last.sequence} covers ${last.size}`);
  }

  async #meet({ sequence, ...seal }: Claim): Promise<void> {
    if (!this.#broken && (seal.size !== this.#tree.size || seal.rootHash !== toHex(this.#tree.root()))) {
      this.#broken = true;
      this.#fault(`Entries ${this.sealedSize} to ${seal.size - 1} do not match seal ${sequence}`);
    }
    this.sealedSize = seal.size;
    const subtrees = this.#broken ? [] : this.#subtrees;
    this.#subtrees = [];
    const keys = subtrees.map(({ subtree }) => itemKey.subtree(this.#packageId, subtree));
    const stored = await this.#store.table.getMany(keys, { bodies: false });
    for (const [
      i,
      {
        subtree: { level, start },
        hash,
      },
    ] of subtrees.entries()) {
      if (stored[i]?.value !== hash)
        this.#fault(`The stored tree hash of entries ${start} to ${start + 2 ** level - 1} is wrong or missing`);
    }
  }

  async *#readSeals(lastSequence: number): AsyncGenerator<Claim, undefined> {
    if (lastSequence < this.#unread) return;
    const [store, packageId] = [this.#store, this.#packageId];
    const ownKeys = await store.keys.publicKeys();
    const from = this.#unread > 0 ? ordinal(this.#unread) : undefined;
    const items = queryAll(store.table, { pk: partition.seals(packageId), from, to: ordinal(lastSequence) });
    async function withCopy(item: Item): Promise<{ item: Item; copy: Uint8Array | undefined }> {
      const stream = await store.blobs.get(blobKey.sealCopy(packageFolder(packageId), Number(item.sk)));
      return { item, copy: stream && (await collect(stream)) };
    }
    for await (const { item, copy } of readAhead(items, withCopy, () => 0)) {
      const sequence = Number(item.sk);
      if (sequence !== this.#unread) this.#fault(`Seal ${this.#unread} is missing from the table`);
      this.#unread = sequence + 1;
      this.#findings.checked.seals += 1;
      const stored = await this.#findings.attempt(packageId, () => openSealItem(store, packageId, item, ownKeys));
      if (!stored) continue;
      const { note, size, rootHash } = stored.seal;
      // The newest seal's copy may still be on its way.
      if (copy ? fromUtf8(copy) !== note : sequence !== lastSequence)
        this.#fault(`The copy of seal ${sequence} ${copy ? "differs from the table's" : "is missing"}`);
      yield { sequence, size, rootHash };
    }
  }

  #fault(message: string): void {
    this.#findings.add(this.#packageId, message);
  }
}
