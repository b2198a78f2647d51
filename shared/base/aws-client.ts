/** A client from the caller's own copy of the AWS SDK, whose types the published package does not have. */
export interface AwsClient {
  send(command: never): unknown;
}
