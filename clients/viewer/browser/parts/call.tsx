// A recorded HTTP call: as a conversation if it is one, and as its bytes on request.
import type { JSX } from "preact";
import { useMemo, useState } from "preact/hooks";
import { fromBase64 } from "../../../../shared/base/platform.ts";
import { answerOf, promptOf, toolsOf } from "../../../../shared/calls/conversation.ts";
import type { Part, Turn } from "../../../../shared/calls/dialect.ts";
import { eventsIn, tryJson } from "../../../../shared/calls/events.ts";
import type { ExecutionContent } from "../../../../shared/records/execution.ts";
import type { Reference } from "../../../../shared/records/fields.ts";
import { plural } from "../../../words.ts";
import { type HttpMessage, httpMessageIn } from "../data/messages.ts";
import type { Recording } from "../data/recording.ts";
import { RawMessage } from "./artifact.tsx";
import { Erased, Fold, Loaded, LongText, Notice } from "./common.tsx";
import { Bytes } from "./content.tsx";
import { JsonTree } from "./json-tree.tsx";

/** What is new in a call is at its end, so earlier turns are folded away. */
const SHOWN_TURNS = 3;

const BROKEN_OFF: Record<string, string> = {
  caller: "The program stopped reading before the answer ended.",
  upstream: "The provider's connection broke before the answer ended.",
  limit: "The answer was too long to record whole.",
};

export function Call({ recording, execution }: { recording: Recording; execution: ExecutionContent }): JSX.Element {
  const [isRaw, setRaw] = useState(false);
  async function messageIn([reference]: Reference[]): Promise<HttpMessage | undefined> {
    const bundle = reference && (await recording.artifact(reference.bundleHash));
    return bundle && httpMessageIn(bundle, recording.artifact);
  }
  const load = () => Promise.all([messageIn(execution.inputArtifacts), messageIn(execution.outputArtifacts)]);
  return (
    <>
      <div class="switch">
        <button type="button" aria-pressed={!isRaw} onClick={() => setRaw(false)}>
          Conversation
        </button>
        <button type="button" aria-pressed={isRaw} onClick={() => setRaw(true)}>
          Raw bytes
        </button>
      </div>
      <Loaded on={[execution.executionId, recording.artifact]} load={load}>
        {([request, response]) =>
          isRaw ? (
            <>
              <h3>Request</h3>
              {request ? <RawMessage message={request} name="request" /> : <Erased />}
              <h3>Response</h3>
              {response ? <RawMessage message={response} name="response" /> : <Erased />}
            </>
          ) : (
            <div class="conversation">
              {request ? <Prompt request={request} /> : <Erased />}
              {response ? <Answer response={response} /> : <Erased />}
            </div>
          )
        }
      </Loaded>
    </>
  );
}

function Prompt({ request }: { request: HttpMessage }): JSX.Element {
  const body = useMemo(() => tryJson(request.text), [request]);
  const [turns, tools] = [promptOf(body), toolsOf(body)];
  if (turns.length === 0) return <Unknown side="request" message={request} />;
  const earlier = turns.length > SHOWN_TURNS + 1 ? turns.slice(0, -SHOWN_TURNS) : [];
  return (
    <>
      {tools.length > 0 && <p class="quiet">Tools on offer: {tools.join(", ")}</p>}
      {earlier.length > 0 && (
        <Fold label={plural(earlier.length, "earlier message")}>
          <Turns turns={earlier} />
        </Fold>
      )}
      <Turns turns={turns.slice(earlier.length)} />
    </>
  );
}

function Answer({ response }: { response: HttpMessage }): JSX.Element {
  const turns = useMemo(() => answerOf(eventsIn(response.bytes, response.headers["content-type"])), [response]);
  return (
    <div class="answer">
      {turns.length > 0 ? (
        <Turns turns={turns} suffix=" · this call's answer" />
      ) : (
        <Unknown side="response" message={response} />
      )}
      {response.incomplete && (
        <Notice title="Incomplete" tone="warn">
          {BROKEN_OFF[response.incomplete]}
        </Notice>
      )}
    </div>
  );
}

function Unknown({ side, message }: { side: string; message: HttpMessage }): JSX.Element {
  return (
    <div class="turn">
      <p class="role">
        {side} · <span class="as-is">{message.start}</span>
      </p>
      <Bytes bytes={message.bytes} alt={`A picture in the ${side}`} />
    </div>
  );
}

export function Turns({ turns, suffix = "" }: { turns: readonly Turn[]; suffix?: string }): JSX.Element {
  return (
    <>
      {turns.map(({ role, parts }, i) => (
        <div key={i} class="turn" data-role={role}>
          <p class="role">
            {role}
            {suffix}
          </p>
          {parts.map((part, j) => (
            <PartView key={j} part={part} />
          ))}
        </div>
      ))}
    </>
  );
}

function PartView({ part }: { part: Part }): JSX.Element {
  const bytes = useMemo(
    () => fromBase64(part.kind === "image" ? part.base64 : ""),
    [part.kind === "image" && part.base64],
  );
  switch (part.kind) {
    case "text":
      return <LongText text={part.text} />;
    case "thinking":
      return (
        <Fold label="Thinking">
          <LongText text={part.text} />
        </Fold>
      );
    case "call":
      return (
        <div class="tool">
          <p>
            Calls{" "}
            <strong>
              <bdi>{part.name}</bdi>
            </strong>
          </p>
          <JsonTree value={part.input} />
        </div>
      );
    case "result":
      return (
        <>
          {part.parts.map((inner, i) => (
            <PartView key={i} part={inner} />
          ))}
        </>
      );
    case "image":
      return <Bytes bytes={bytes} alt="A picture in the message" />;
    case "erased":
      return <p class="quiet">This content was erased. Its hash stays in the sealed log.</p>;
    case "other":
      return <JsonTree value={part.value} />;
  }
}
