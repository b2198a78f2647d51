// An agent that knows nothing of Threadseal. `agent.mjs PROVIDER [PROMPT]` prints what the provider's own client gives it.
const [provider, prompt] = process.argv.slice(2);
const tool = { name: "weather", description: "The weather in a city" };
const schema = { type: "object" };

const CLIENTS = {
  async openai() {
    const { chat } = new (await import("openai")).default();
    const request = (content) => ({ model: "gpt-test", temperature: 0.5, messages: [{ role: "user", content }] });
    return {
      ask: async (text, tools) =>
        (await chat.completions.create({ ...request(text), tools: tools && [{ type: "function", function: tool }] }))
          .choices[0].message,
      async *stream(text) {
        for await (const { choices } of await chat.completions.create({ ...request(text), stream: true }))
          yield choices[0]?.delta.content;
      },
    };
  },
  async anthropic() {
    const { messages } = new (await import("@anthropic-ai/sdk")).default();
    const request = (content) => ({ model: "claude-test", max_tokens: 50, messages: [{ role: "user", content }] });
    return {
      ask: async (text, tools) =>
        (await messages.create({ ...request(text), tools: tools && [{ ...tool, input_schema: schema }] })).content,
      async *stream(text) {
        yield await messages.stream(request(text)).finalText();
      },
    };
  },
  async bedrock() {
    const { BedrockRuntime } = await import("@aws-sdk/client-bedrock-runtime");
    const client = new BedrockRuntime();
    const modelId = "vendor.model-v1:0";
    const request = (text) => ({
      modelId,
      inferenceConfig: { maxTokens: 50 },
      messages: [{ role: "user", content: [{ text }] }],
    });
    const toolConfig = { tools: [{ toolSpec: { ...tool, inputSchema: { json: schema } } }] };
    return {
      ask: async (text, tools) =>
        (await client.converse({ ...request(text), toolConfig: tools && toolConfig })).output.message.content,
      async *stream(text) {
        for await (const event of (await client.converseStream(request(text))).stream)
          yield event.contentBlockDelta?.delta.text;
        const { body } = await client.invokeModelWithResponseStream({
          modelId,
          contentType: "application/json",
          body: JSON.stringify({ prompt: text }),
        });
        for await (const { chunk } of body) yield JSON.parse(Buffer.from(chunk.bytes)).delta?.text;
      },
    };
  },
};

const { ask, stream } = await CLIENTS[provider]();
const print = (value) => console.log(JSON.stringify(value));
let streamed = "";
for await (const part of stream(prompt ?? "streamed")) streamed += part ?? "";
print(streamed);
print(await ask(`And then? ${streamed}`));
if (prompt === undefined) {
  print(await ask("Use a tool", true));
  // The AWS client does not decode a content coding.
  if (provider !== "bedrock") print(await ask("gzip"));
  print(await Promise.all(["one", "two", "three", "four"].map((text) => ask(text))));
  print([await ask("again"), await ask("again")]);
  print(await ask("busy"));
}
