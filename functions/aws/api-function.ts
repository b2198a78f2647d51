import { ERROR_STATUS } from "../../shared/base/errors.ts";
import type { Store } from "../../shared/ledger/core/store.ts";
import { authenticateByToken } from "../api/access.ts";
import { type ApiFunction, createHandler, type Operations } from "../api/handler.ts";
import { authenticateByIam, type IamGrant } from "../api/iam.ts";
import { type FunctionName, IAM_PREFIX } from "../routes.ts";
import { labelLogs, logFault, logger } from "./logging.ts";
import { setting } from "./settings.ts";

/** A function behind API Gateway. No request gets in without a token or an IAM principal. */
export function apiFunction<F extends FunctionName>(
  name: F,
  operations: Operations<F>,
  store: () => Promise<Store>,
): ApiFunction {
  const grants: IamGrant[] = JSON.parse(setting("THREADSEAL_IAM_GRANTS"));
  return createHandler(name, operations, {
    store,
    behindLambda: true,
    middleware: labelLogs,
    authenticate: (opened, event) =>
      event.rawPath.startsWith(`${IAM_PREFIX}/`)
        ? authenticateByIam(grants, event)
        : authenticateByToken(opened, event),
    onAnswer({ event, route, caller, failure }) {
      const status = failure ? ERROR_STATUS[failure.code] : 200;
      if (status >= 500) logFault(failure);
      logger.info("request", { requestId: event.requestContext.requestId, route, caller, status, code: failure?.code });
    },
  });
}
