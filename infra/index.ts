// The public surface of `threadseal/cdk`. Whatever is named here must keep working.
export type { IamGrant } from "../functions/api/iam.ts";
export { ThreadsealApi, type ThreadsealApiProps } from "./api.ts";
export { ThreadsealData, type ThreadsealDataProps } from "./data.ts";
export { ThreadsealExistingData, type ThreadsealExistingDataProps } from "./existing-data.ts";
