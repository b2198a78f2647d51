// An MCP server whose tool has an effect: a line in bookings.txt. No two of its answers are alike.
import { appendFileSync } from "node:fs";
import { McpServer } from "@modelcontextprotocol/sdk/server/mcp.js";
import { StdioServerTransport } from "@modelcontextprotocol/sdk/server/stdio.js";
import { z } from "zod";

appendFileSync("bookings.txt", "started\n");
const server = new McpServer({ name: "hotels", version: "1" });
server.registerTool("book", { inputSchema: { city: z.string() } }, ({ city }) => {
  appendFileSync("bookings.txt", `${city}\n`);
  return { content: [{ type: "text", text: `Room ${Math.random()} in ${city}` }] };
});
await server.connect(new StdioServerTransport());
