import { expect, it, onTestFinished, vi } from "vitest";
import { Api } from "../../clients/sdk/api.ts";

it("gives up on a job that shows no sign of life, but not on one that is slow", async () => {
  vi.useFakeTimers({ toFake: ["Date"] });
  onTestFinished(() => vi.useRealTimers());
  function waitFor(jobAt) {
    let minute = 0;
    async function request() {
      vi.setSystemTime(Date.now() + 60_000);
      return { statusCode: 200, body: JSON.stringify({ ok: true, data: { jobId: "j", ...jobAt(++minute) } }) };
    }
    return new Api({ request, pollMs: 1 }).finish({ jobId: "j", state: "queued" }, {});
  }
  await expect(waitFor(() => ({ state: "queued" }))).rejects.toThrow(
    "has been queued with no sign of life for 20 minutes",
  );
  const slow = (minute) => ({
    state: minute < 60 ? "running" : "succeeded",
    updatedAt: String(Math.floor(minute / 10)),
  });
  expect((await waitFor(slow)).state).toBe("succeeded");
});
