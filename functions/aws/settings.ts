/** The environment variables through which the stack tells the functions where things are. */
export type Setting =
  | "THREADSEAL_STORE_NAME"
  | "THREADSEAL_TABLE"
  | "THREADSEAL_BUCKET"
  | "THREADSEAL_SEAL_BUCKET"
  | "THREADSEAL_VECTOR_BUCKET"
  | "THREADSEAL_KEY"
  | "THREADSEAL_EARLIER_KEYS"
  | "THREADSEAL_JOB_QUEUE"
  | "THREADSEAL_ERASE_QUEUE"
  | "THREADSEAL_TRUSTED_KEYS"
  | "THREADSEAL_SEAL_QUEUE"
  | "THREADSEAL_SEAL_SECONDS"
  | "THREADSEAL_IAM_GRANTS";

export const METRIC_NAMESPACE = "Threadseal";

/** Each has a folder of its name in functions/, whose lambda.ts is bundled by itself. */
export const LAMBDA_FUNCTIONS = [
  "capture",
  "revision",
  "execution",
  "replay",
  "migration",
  "intake",
  "runs",
  "search",
  "admin",
  "worker",
  "eraser",
  "ingest",
  "sealer",
] as const;
export type LambdaFunction = (typeof LAMBDA_FUNCTIONS)[number];

export function setting(name: Setting): string {
  const value = process.env[name];
  if (value === undefined) throw new Error(`The environment variable ${name} is not set`);
  return value;
}
