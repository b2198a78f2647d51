import { SendMessageCommand, SQSClient } from "@aws-sdk/client-sqs";

import { CLIENT_CONFIG, namingActions } from "./client-config.ts";

export class SqsQueue {
  readonly #url: string;
  readonly #client: SQSClient;

  // The SDK would otherwise take the host from the queue's URL, and pass over a configured endpoint.
  constructor(
    url: string,
    client = namingActions("sqs", new SQSClient({ ...CLIENT_CONFIG, useQueueUrlAsEndpoint: false })),
  ) {
    this.#url = url;
    this.#client = client;
  }

  async send(message: string, delaySeconds = 0): Promise<void> {
    await this.#client.send(
      new SendMessageCommand({ QueueUrl: this.#url, MessageBody: message, DelaySeconds: delaySeconds }),
    );
  }
}
