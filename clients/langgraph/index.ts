// The public surface of `threadseal/langgraph`.
import { isDeepStrictEqual } from "node:util";
import {
  BaseCheckpointSaver,
  type ChannelVersions,
  type Checkpoint,
  type CheckpointListOptions,
  type CheckpointMetadata,
  type CheckpointPendingWrite,
  type CheckpointTuple,
  copyCheckpoint,
  getCheckpointId,
  maxChannelVersion,
  type PendingWrite,
  type SerializerProtocol,
  TASKS,
  WRITES_IDX_MAP,
} from "@langchain/langgraph-checkpoint";
import { defined, hasCode, quote, ThreadsealError } from "../../shared/base/errors.ts";
import { RecentMap } from "../../shared/base/recent-map.ts";
import { packageName, validate } from "../../shared/records/fields.ts";
import type { SavedCheckpoint, ThreadQuery, WholeValue } from "../../shared/records/threads.ts";
import type { Client } from "../sdk/client.ts";
import { paginate } from "../sdk/paging.ts";
import { type Serialized, ThreadWriter } from "./thread-writer.ts";
import { bytesOf, textOf } from "./values.ts";

type Config = CheckpointTuple["config"];
type Query = Partial<Omit<ThreadQuery, "packageId" | "cursor">>;
type Histories = Awaited<ReturnType<BaseCheckpointSaver["getDeltaChannelHistory"]>>;

const configOf = ({ threadId, namespace }: { threadId: string; namespace: string }, id: string): Config => ({
  configurable: { thread_id: threadId, checkpoint_ns: namespace, checkpoint_id: id },
});

function placeOf({ configurable = {} }: Config): { threadId: string; namespace: string } {
  if (configurable.thread_id == null)
    throw new ThreadsealError("ERR_INVALID_INPUT", "A checkpointer needs `configurable.thread_id` in the config");
  return { threadId: String(configurable.thread_id), namespace: configurable.checkpoint_ns ?? "" };
}

/**
 * A LangGraph checkpointer whose threads are sealed history in one package.
 *
 * @example
 * const graph = builder.compile({ checkpointer: new ThreadsealSaver(await connect(), "support") });
 */
export class ThreadsealSaver extends BaseCheckpointSaver {
  readonly #client: Client;
  readonly #packageId: string;
  readonly #writers = new RecentMap<ThreadWriter>(200);

  constructor(client: Client, packageId = "langgraph", serde?: SerializerProtocol) {
    super(serde);
    this.#client = client;
    this.#packageId = validate(packageName, packageId, "packageId");
  }

  async getTuple(config: Config): Promise<CheckpointTuple | undefined> {
    if (config.configurable?.thread_id == null) return undefined;
    const saved = await this.#find(config);
    return saved && this.#tupleOf(saved);
  }

  async *list(
    config: Config,
    { before, filter = {}, limit = Infinity }: CheckpointListOptions = {},
  ): AsyncGenerator<CheckpointTuple> {
    const { thread_id: threadId, checkpoint_ns: namespace, checkpoint_id: id } = config.configurable ?? {};
    const wanted = Object.entries(filter);
    let left = limit;
    if (left <= 0) return;
    for await (const saved of this.#saved({
      threadId: threadId == null ? undefined : String(threadId),
      namespace,
      id: id || undefined,
      before: before?.configurable?.checkpoint_id || undefined,
      limit: wanted.length > 0 ? 100 : Math.min(100, Math.ceil(limit)),
    })) {
      const metadata = await this.#load(saved.metadata);
      if (!wanted.every(([key, value]) => isDeepStrictEqual(metadata[key], value))) continue;
      yield this.#tupleOf(saved);
      if (--left <= 0) return;
    }
  }

  async put(
    config: Config,
    checkpoint: Checkpoint,
    metadata: CheckpointMetadata,
    newVersions: ChannelVersions,
  ): Promise<Config> {
    const [place, parentId] = [placeOf(config), config.configurable?.checkpoint_id || undefined];
    const { channel_values: values, ...rest } = { ...checkpoint, ...copyCheckpoint(checkpoint) };
    const versions = Object.entries({ ...newVersions, ...rest.channel_versions });
    const dump = async (name: string): Promise<Serialized | null> =>
      Object.hasOwn(values, name) ? this.serde.dumpsTyped(values[name]) : null;
    const [core, meta, changed] = await Promise.all([
      this.serde.dumpsTyped(rest),
      this.serde.dumpsTyped(metadata),
      Promise.all(versions.map(([name]) => (Object.hasOwn(newVersions, name) ? dump(name) : undefined))),
    ]);
    await this.#writer(place).add(async (cutter, isWhole) => {
      const channels = versions.map(async ([name, version], i) => {
        const value = changed[i] === undefined && isWhole && parentId ? await dump(name) : changed[i];
        return { name, version: String(version), value: value && cutter(`channel ${name}`, value) };
      });
      const inline = ([type, bytes]: Serialized): WholeValue => ({ type, text: textOf(bytes) });
      return {
        id: checkpoint.id,
        parentId,
        checkpoint: inline(core),
        metadata: inline(meta),
        channels: await Promise.all(channels),
      };
    });
    return configOf(place, checkpoint.id);
  }

  async putWrites(config: Config, writes: PendingWrite[], taskId: string, taskPath = ""): Promise<void> {
    const [place, id] = [placeOf(config), config.configurable?.checkpoint_id];
    if (!id) throw new ThreadsealError("ERR_INVALID_INPUT", "Writes need `configurable.checkpoint_id` in the config");
    const dumped = await Promise.all(
      writes.map(async ([channel, value], i) => ({
        index: Object.hasOwn(WRITES_IDX_MAP, channel) ? Number(WRITES_IDX_MAP[channel]) : i,
        channel,
        value: await this.serde.dumpsTyped(value),
      })),
    );
    await this.#writer(place).add(async (cutter) => ({
      id,
      taskId,
      taskPath,
      writes: dumped.map((write) => ({ ...write, value: cutter(`write ${write.channel}`, write.value) })),
    }));
  }

  /** A logged erasure, which needs admin scope. Under a hold or a retention rule it throws `ERR_LEGAL_HOLD`. */
  async deleteThread(threadId: string): Promise<void> {
    const { api } = this.#client;
    const request = { packageId: this.#packageId, threadId: String(threadId), reason: "The thread was deleted" };
    await api.call("startErasure", request).then(
      (job) => api.finish(job, {}),
      (error: unknown) => (hasCode(error, "ERR_PACKAGE_NOT_FOUND") ? undefined : Promise.reject(error)),
    );
  }

  /** Reads ancestors by the page. One that is gone is an error, since the channel would silently lose what it held. */
  override async getDeltaChannelHistory({
    config,
    channels,
  }: {
    config: Config;
    channels: string[];
  }): Promise<Histories> {
    const histories: Histories = Object.fromEntries(channels.map((name) => [name, { writes: [] }]));
    const [target, open] = [await this.#find(config, false), new Set(channels)];
    let wanted = target?.parentId;
    for await (const saved of wanted && open.size > 0
      ? this.#saved({ ...placeOf(config), before: target?.id, limit: 50 })
      : []) {
      if (saved.id !== wanted) continue;
      for (const name of open) {
        const [history, seed] = [defined(histories[name]), saved.channels.find((each) => each.name === name)?.value];
        history.writes.unshift(...(await this.#writesOf(saved, name)));
        if (seed && open.delete(name)) history.seed = await this.#load(seed);
      }
      wanted = saved.parentId;
      if (!wanted || open.size === 0) break;
    }
    const lost = wanted && target?.channels.find(({ name }) => open.has(name));
    if (lost)
      throw new ThreadsealError(
        "ERR_ARTIFACT_ERASED",
        `The channel ${quote(lost.name)} is built on a checkpoint that is gone`,
      );
    return histories;
  }

  #writer(place: { threadId: string; namespace: string }): ThreadWriter {
    const key = JSON.stringify(place);
    const writer =
      this.#writers.get(key) ?? new ThreadWriter(this.#client.api, { packageId: this.#packageId, ...place });
    this.#writers.set(key, writer);
    return writer;
  }

  #saved(query: Query): AsyncGenerator<SavedCheckpoint> {
    return paginate((cursor) =>
      this.#client.api.call("listCheckpoints", { ...query, packageId: this.#packageId, cursor }),
    );
  }

  async #find(config: Config, values = true): Promise<SavedCheckpoint | undefined> {
    return (
      await this.#saved({ ...placeOf(config), id: getCheckpointId(config) || undefined, values, limit: 1 }).next()
    ).value;
  }

  #load({ type, text }: WholeValue): ReturnType<SerializerProtocol["loadsTyped"]> {
    return this.serde.loadsTyped(type, bytesOf(text));
  }

  #writesOf({ writes }: SavedCheckpoint, only?: string): Promise<CheckpointPendingWrite[]> {
    const wanted = writes.filter(({ channel }) => channel === (only ?? channel));
    return Promise.all(
      wanted.map(
        async ({ taskId, channel, value }): Promise<CheckpointPendingWrite> => [
          taskId,
          channel,
          await this.#load(value),
        ],
      ),
    );
  }

  async #tupleOf(saved: SavedCheckpoint): Promise<CheckpointTuple> {
    const values = saved.channels.flatMap(({ name, value }) =>
      value ? this.#load(value).then((loaded) => [name, loaded]) : [],
    );
    const checkpoint: Checkpoint = {
      ...(await this.#load(saved.checkpoint)),
      channel_values: Object.fromEntries(await Promise.all(values)),
    };
    const parentConfig = saved.parentId === undefined ? undefined : configOf(saved, saved.parentId);
    if (checkpoint.v < 4 && parentConfig) {
      // Before version 4, what was sent to a node stood only among the parent's writes.
      const [parent, versions] = [await this.#find(parentConfig), Object.values(checkpoint.channel_versions)];
      checkpoint.channel_values[TASKS] = parent ? (await this.#writesOf(parent, TASKS)).map((write) => write[2]) : [];
      checkpoint.channel_versions[TASKS] =
        versions.length > 0 ? maxChannelVersion(...versions) : this.getNextVersion(undefined);
    }
    return {
      config: configOf(saved, saved.id),
      checkpoint,
      metadata: await this.#load(saved.metadata),
      pendingWrites: await this.#writesOf(saved),
      ...(parentConfig && { parentConfig }),
    };
  }
}
