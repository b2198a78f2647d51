import { collect, fromUtf8 } from "../../base/bytes.ts";
import { toBase64, toHex } from "../../base/platform.ts";
import type { PublicKey } from "../../proof/keys.ts";
import { GrowingTree, leafHash, type Subtree } from "../../proof/merkle.ts";
import { type Item, queryAll } from "../../storage/table.ts";
import { blobKey, itemKey, ordinal, packageFolder, partition } from "../layout.ts";
import type { LogLine } from "../log-reader.ts";
import { openSealItem, STORED_LEVEL, type StoredSeal } from "../sealing.ts";
import type { Store } from "../store.ts";
import type { Findings } from "./findings.ts";

/** Rebuilds a package's tree from its entries, and holds it against every seal, seal copy and stored hash. */
export class TreeAudit {
  /** The size of the last good seal met. */
  sealedSize = 0;
  readonly #store: Store;
  readonly #packageId: string;
  readonly #findings: Findings;
  readonly #seals: AsyncGenerator<StoredSeal, undefined>;
  readonly #tree = new GrowingTree();
  #nextSeal: StoredSeal | undefined;
  /** Once the tree is wrong, every later hash is too; only the first is worth naming. */
  #broken = false;
  #subtrees: { subtree: Subtree; hash: string }[] = [];

  /** `lastSequence` is that of the newest seal when the audit began. */
  constructor(store: Store, packageId: string, findings: Findings, lastSequence: number) {
    this.#store = store;
    this.#packageId = packageId;
    this.#findings = findings;
    this.#seals = this.#readSeals(lastSequence);
  }

  async add(lines: readonly LogLine[]): Promise<void> {
    for (const { index, line } of lines) {
      if (index !== this.#tree.size) this.#broken = true;
      this.#tree.append(leafHash(line), 0, (subtree, hash) => {
        if (subtree.level >= STORED_LEVEL) this.#subtrees.push({ subtree, hash: toBase64(hash) });
      });
      this.#nextSeal ??= (await this.#seals.next()).value;
      while (this.#nextSeal && this.#nextSeal.seal.size <= index + 1) {
        await this.#meet(this.#nextSeal);
        this.#nextSeal = (await this.#seals.next()).value;
      }
    }
  }

  async end(size: number): Promise<void> {
    let last = this.#nextSeal;
    for await (const seal of this.#seals) last = seal;
    if (last) this.#fault(`The log has ${size} entries, but seal ${last.sequence} covers ${last.seal.size}`);
  }

  async #meet({ sequence, seal }: StoredSeal): Promise<void> {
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

  async *#readSeals(lastSequence: number): AsyncGenerator<StoredSeal, undefined> {
    if (lastSequence < 0) return;
    const ownKeys = await this.#store.keys.publicKeys();
    let expected = 0;
    for await (const item of queryAll(this.#store.table, {
      pk: partition.seals(this.#packageId),
      to: ordinal(lastSequence),
    })) {
      if (Number(item.sk) !== expected) this.#fault(`Seal ${expected} is missing from the table`);
      expected = Number(item.sk) + 1;
      const seal = await this.#checkSeal(item, ownKeys, Number(item.sk) === lastSequence);
      if (seal) yield seal;
    }
  }

  async #checkSeal(item: Item, ownKeys: readonly PublicKey[], isLast: boolean): Promise<StoredSeal | undefined> {
    this.#findings.checked.seals += 1;
    const stored = await this.#findings.attempt(this.#packageId, () =>
      openSealItem(this.#store, this.#packageId, item, ownKeys),
    );
    if (!stored) return undefined;
    const copy = await this.#store.blobs.get(blobKey.sealCopy(packageFolder(this.#packageId), stored.sequence));
    // The newest seal's copy may still be on its way.
    if (copy ? fromUtf8(await collect(copy)) !== stored.seal.note : !isLast) {
      this.#fault(`The copy of seal ${stored.sequence} ${copy ? "differs from the table's" : "is missing"}`);
    }
    return stored;
  }

  #fault(message: string): void {
    this.#findings.add(this.#packageId, message);
  }
}
