// A made-up agent's run, for the viewer's screenshot and tests. The model is a script, and the times are those of its pauses.
import { type Client, type Run, recordRun, replayRun } from "../clients/sdk/index.ts";
import { sleep } from "../shared/base/async.ts";

export const SAMPLE_PACKAGE = "trip-planner";

type Message = { role: string; content: string | null; [key: string]: unknown };

const tool = (name: string) => ({ type: "function", function: { name, parameters: { type: "object" } } });
const calling = (name: string, input: object): Message => ({
  role: "assistant",
  content: null,
  tool_calls: [{ id: name, type: "function", function: { name, arguments: JSON.stringify(input) } }],
});

function nextMessage(messages: readonly Message[]): Message {
  const city = String(messages[1]?.content).includes("Bergen") ? "Bergen" : "Trondheim";
  const steps = [
    calling("find_trains", { from: "Oslo", to: city, date: "2026-06-12" }),
    calling("get_weather", { city, date: "2026-06-12" }),
    {
      role: "assistant",
      content: `Take the 08:25 from Oslo, which reaches ${city} at 15:06 and costs 849 NOK. It will be 14 °C with showers, so bring a raincoat.`,
    },
    calling("book_train", { departure: "08:25", seats: 2 }),
    { role: "assistant", content: "Booked: two seats on the 08:25, in coach 4. Your reference is K7Q2PX." },
  ];
  return steps[messages.filter(({ role }) => role === "assistant").length] as Message;
}

/** It is busy at the second call. */
function scriptedModel(pace: number): typeof fetch {
  let calls = 0;
  return async (input, init) => {
    const { messages } = (await new Request(input, init).json()) as { messages: Message[] };
    const message = nextMessage(messages);
    await sleep(pace * (++calls === 2 ? 90 : 400 + 9 * (message.content?.length ?? 11 * calls)));
    if (calls === 2) return Response.json({ error: { message: "Rate limit reached" } }, { status: 429 });
    const usage = {
      prompt_tokens: Math.round(JSON.stringify(messages).length / 4) + 180,
      completion_tokens: Math.round(JSON.stringify(message).length / 4),
    };
    return Response.json({ choices: [{ index: 0, message }], usage });
  };
}

async function planTrip(run: Run, wish: string, pace: number): Promise<void> {
  const results: Record<string, object> = {
    find_trains: { departs: "08:25", arrives: "15:06", price: 849 },
    get_weather: { celsius: 14, sky: "showers" },
    book_train: { reference: "K7Q2PX", coach: 4 },
  };
  const messages: Message[] = [
    { role: "system", content: "You plan journeys by train. Check the weather before you answer." },
    { role: "user", content: "I want to go from Oslo to Bergen on 12 June." },
  ];
  for (let answers = 0; answers < 5; ) {
    const body = JSON.stringify({
      model: "planner-large",
      temperature: 0.2,
      tools: Object.keys(results).map(tool),
      messages,
    });
    const response = await run.fetch("http://127.0.0.1/v1/chat/completions", { method: "POST", body });
    const message = ((await response.json()) as { choices?: [{ message: Message }] }).choices?.[0].message;
    if (!message) continue;
    answers += 1;
    const [call] = (message.tool_calls ?? []) as { function: { name: string; arguments: string } }[];
    const use =
      call && run.step(call.function.name, (_: unknown) => sleep(pace * 240).then(() => results[call.function.name]));
    messages.push(
      message,
      use
        ? { role: "tool", content: JSON.stringify(await use(JSON.parse(call.function.arguments))) }
        : { role: "user", content: wish },
    );
  }
  await run.close();
}

/** Records one run and a fork of it. A `pace` of 0 leaves out the pauses. */
export async function recordSample(data: string, client: Client, pace: number): Promise<void> {
  const options = { data, packageId: SAMPLE_PACKAGE, fetch: scriptedModel(pace) };
  await planTrip(await recordRun({ ...options, branch: "main" }), "Book it for two.", pace);
  await planTrip(await replayRun({ ...options, fork: true }), "Book it for two, in a quiet coach.", pace);
  await client.seal(SAMPLE_PACKAGE);
}

const TEAM = [
  {
    instructions: "You find trains.",
    tool: "find_trains",
    result: "The 08:25 arrives at 15:06 and costs 849 NOK",
    answer: "Take the 08:25, for 849 NOK.",
  },
  {
    instructions: "You forecast the weather.",
    tool: "get_weather",
    result: "14 °C, with showers",
    answer: "Bring a raincoat.",
  },
  {
    instructions: "You book hotels.",
    tool: "find_hotel",
    result: "Error: the hotel service is down",
    answer: "I could not find a room.",
  },
];

/** Three agents side by side, of which one's tool fails, and a fourth that sums up. Their tools run inside the program. */
export async function recordTeam(data: string, pace: number, wish = "Oslo to Bergen on 12 June"): Promise<string> {
  const model: typeof fetch = async (input, init) => {
    const { messages } = (await new Request(input, init).json()) as { messages: Message[] };
    const agent = TEAM.find(({ instructions }) => instructions === messages[0]?.content);
    const content = agent?.answer ?? "Take the 08:25 and a raincoat. You still need a room.";
    const message =
      agent && messages.length === 2 ? calling(agent.tool, { city: "Bergen" }) : { role: "assistant", content };
    await sleep(pace * (300 + 14 * content.length));
    const usage = {
      prompt_tokens: 900 + JSON.stringify(messages).length,
      completion_tokens: JSON.stringify(message).length,
    };
    return Response.json({ choices: [{ index: 0, message }], usage });
  };
  const run = await recordRun({ data, packageId: SAMPLE_PACKAGE, fetch: model });
  async function ask(instructions: string, content: string, ...more: Message[]): Promise<Message> {
    const messages = [{ role: "system", content: instructions }, { role: "user", content }, ...more];
    const body = JSON.stringify({ model: "gpt-4o", messages });
    const response = await run.fetch("http://127.0.0.1/v1/chat/completions", { method: "POST", body });
    return ((await response.json()) as { choices: [{ message: Message }] }).choices[0].message;
  }
  const notes = TEAM.map(async ({ instructions, tool: id, result }, i) => {
    const asked = await ask(instructions, wish);
    await sleep(pace * 250 * (i + 1));
    return (await ask(instructions, wish, asked, { role: "tool", tool_call_id: id, content: result })).content;
  });
  await ask("You write short itineraries.", (await Promise.all(notes)).join(" "));
  await run.close();
  return run.branch;
}
