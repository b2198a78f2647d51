import { ThreadsealError } from "../../shared/base/errors.ts";
import { type Caller, SCOPES, type Scope } from "../../shared/ledger/core/caller.ts";
import type { ApiEvent } from "./http.ts";

/** What an IAM role or user may do in a store. */
export interface IamGrant {
  /** The ARN of a role or a user. */
  arn: string;
  scope: Scope;
  /** By default, every package. */
  prefixes?: string[];
}

/** A session's ARN drops its role's path, and a name is unique in an account, so principals are compared without paths. */
function principalOf(arn: string): string | undefined {
  const [, partition, account, kind, rest = ""] =
    /^arn:([\w-]+):(?:iam|sts)::(\d{12}):(role|user|assumed-role)\/(.+)$/.exec(arn) ?? [];
  const name = kind === "assumed-role" ? rest.split("/")[0] : rest.split("/").at(-1);
  return kind && `${partition} ${account} ${kind === "user" ? "user" : "role"} ${name}`;
}

/** Refuses a grant that could never match. An ARN that CDK has yet to resolve is taken as it is. */
export function checkGrant(grant: IamGrant, position: number): IamGrant {
  const refuse = (cause: string): Error => new Error(`iamPrincipals[${position}].${cause}`);
  if (!String(grant.arn).includes("{Token[") && !principalOf(grant.arn))
    throw refuse("arn must be the ARN of a role or a user");
  if (!SCOPES.includes(grant.scope)) throw refuse(`scope must be one of ${SCOPES.join(", ")}`);
  if (grant.prefixes !== undefined && !Array.isArray(grant.prefixes)) throw refuse("prefixes must be a list");
  return grant;
}

/** API Gateway has checked the signature and the right to invoke. A client cannot set this part of an event. */
export function authenticateByIam(grants: readonly IamGrant[], { requestContext }: ApiEvent): Caller {
  const arn = requestContext.authorizer?.iam?.userArn;
  if (!arn)
    throw new ThreadsealError(
      "ERR_UNAUTHORIZED",
      "This route needs a request signed with AWS credentials, and a store with IAM access on",
    );
  const principal = principalOf(arn);
  const grant = principal && grants.find((each) => principalOf(each.arn) === principal);
  if (!grant) throw new ThreadsealError("ERR_FORBIDDEN", `${arn} is not among this store's IAM principals`);
  return { name: arn, scope: grant.scope, prefixes: grant.prefixes ?? [""] };
}
