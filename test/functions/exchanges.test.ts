import { expect, it } from "vitest";
import { exchanges, expectExchanges, placeInTransfers } from "../support/exchanges.ts";
import { newServer } from "../support/stores.ts";

it("answers as Shadow Threads did", async () => {
  const { send, folder } = await newServer();
  const answers = await expectExchanges(send, exchanges, (name, bytes) => placeInTransfers(folder, name, bytes));
  expect(answers.artDuplicate.data).toEqual(answers.artBasic.data);
  expect(answers.revDuplicate.data).toEqual(answers.revRoot.data);
  expect(answers.execRecordAgain.data.executionId).not.toBe(answers.execRecord.data.executionId);
});
