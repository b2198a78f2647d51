import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { Duration, RemovalPolicy, Validations } from "aws-cdk-lib";
import { Role, ServicePrincipal } from "aws-cdk-lib/aws-iam";
import { Architecture, Code, Function as Lambda, RecursiveLoop, Runtime } from "aws-cdk-lib/aws-lambda";
import { LogGroup, RetentionDays } from "aws-cdk-lib/aws-logs";
import { Construct } from "constructs";
import type { LambdaFunction, Setting } from "../functions/aws/settings.ts";
import { storagePermissions } from "./permissions.ts";
import type { StoreData } from "./store-data.ts";

/** The package finds itself by name, so this holds both in a clone and under node_modules. */
const BUNDLES = join(dirname(createRequire(import.meta.url).resolve("threadseal/package.json")), "dist", "lambda");

/** Just inside the gateway's 30 seconds, so that the caller hears from the function. */
const REQUEST = { memorySize: 512, timeout: Duration.seconds(29) };
/** A whole core, for hashing, and all the time that Lambda gives. */
const LONG_WORK = { memorySize: 1769, timeout: Duration.minutes(15) };

export const SIZES: Record<LambdaFunction, { memorySize: number; timeout: Duration }> = {
  capture: REQUEST,
  revision: REQUEST,
  execution: REQUEST,
  replay: { ...REQUEST, memorySize: 1024 },
  migration: REQUEST, // A whole core for hashing, and room for a request that inflates to its limit.
  intake: { ...REQUEST, memorySize: 1769 },
  // A whole core for decoding, and room for a long run.
  runs: { ...REQUEST, memorySize: 2048 },
  // A whole core for scanning, and room for the vectors that it keeps at hand.
  search: { ...REQUEST, memorySize: 2048 },
  admin: REQUEST,
  worker: LONG_WORK,
  eraser: LONG_WORK,
  ingest: LONG_WORK,
  sealer: { memorySize: 512, timeout: Duration.minutes(2) },
};

export function createLogGroup(scope: Construct, id: string): LogGroup {
  return new LogGroup(scope, id, { retention: RetentionDays.THREE_MONTHS, removalPolicy: RemovalPolicy.DESTROY });
}

const ENVIRONMENT_BYTES = 4096;
/** For each name or ARN that only the deploy will know. */
const UNRESOLVED = "x".repeat(128);

/** Lambda would refuse this only halfway through a deploy. */
export function requireRoomFor(environment: Record<Setting, string>): void {
  const bytes = Buffer.byteLength(JSON.stringify(environment).replace(/\$\{Token\[[^\]]*\]\}/g, UNRESOLVED));
  if (bytes > ENVIRONMENT_BYTES)
    throw new Error(
      `iamPrincipals, trustedKeys and earlierPublicKeys are about ${bytes - ENVIRONMENT_BYTES} bytes too long for Lambda's environment. Tokens and \`threadseal trust add\` have no such limit`,
    );
}

/** One function, with a role and a log group of its own. */
export function createFunction(
  parent: Construct,
  name: LambdaFunction,
  data: StoreData,
  environment: Record<Setting, string>,
): Lambda {
  const scope = new Construct(parent, name);
  const logGroup = createLogGroup(scope, "Logs");
  const role = new Role(scope, "Role", { assumedBy: new ServicePrincipal("lambda.amazonaws.com") });
  logGroup.grantWrite(role);
  for (const statement of storagePermissions(scope, name, data, environment.THREADSEAL_VECTOR_BUCKET))
    role.addToPolicy(statement);
  Validations.of(role).acknowledge({
    id: "AwsSolutions-IAM5",
    reason:
      "Objects are named by their hashes, so each grant covers one prefix. Listing streams takes no resource at all.",
  });
  Validations.of(scope).acknowledge({
    id: "AwsSolutions-L1",
    reason: "Node 24 is the runtime that the tests run on. A newer one comes with a release.",
  });
  return new Lambda(scope, "Function", {
    description: `Threadseal ${data.storeName}: ${name}`,
    runtime: Runtime.NODEJS_24_X,
    architecture: Architecture.ARM_64,
    code: Code.fromAsset(join(BUNDLES, name)),
    handler: "index.handler",
    environment,
    role,
    logGroup,
    ...SIZES[name],
    // These go on with their work by a message to their own queue, which Lambda would stop after 16 hops.
    recursiveLoop: ["worker", "eraser", "sealer"].includes(name) ? RecursiveLoop.ALLOW : undefined,
  });
}
