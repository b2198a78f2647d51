import { Validations } from "aws-cdk-lib";
import { AccessLogFormat } from "aws-cdk-lib/aws-apigateway";
import { HttpApi, HttpMethod, HttpStage, LogGroupLogDestination } from "aws-cdk-lib/aws-apigatewayv2";
import { HttpIamAuthorizer } from "aws-cdk-lib/aws-apigatewayv2-authorizers";
import { HttpLambdaIntegration } from "aws-cdk-lib/aws-apigatewayv2-integrations";
import type { IFunction } from "aws-cdk-lib/aws-lambda";
import type { Construct } from "constructs";
import { API_PREFIX, type FunctionName, IAM_PREFIX, routeList } from "../functions/routes.ts";
import { createLogGroup } from "./functions.ts";

/** The route's template is logged, not its path, which may hold a package's name. */
const ACCESS_LOG = {
  requestId: "requestId",
  time: "requestTime",
  ip: "identity.sourceIp",
  route: "routeKey",
  status: "status",
  ms: "responseLatency",
};

export interface GatewayOptions {
  name: string;
  functions: Record<FunctionName, IFunction>;
  requestsPerSecond: number;
  iam: boolean;
}

export function createGateway(scope: Construct, { name, functions, requestsPerSecond, iam }: GatewayOptions): HttpApi {
  const integrations = new Map<FunctionName, HttpLambdaIntegration>();
  const integrationOf = (owner: FunctionName): HttpLambdaIntegration => {
    // One permission for the whole API, or a permission for each route would outgrow the function's policy.
    const integration =
      integrations.get(owner) ?? new HttpLambdaIntegration(owner, functions[owner], { scopePermissionToRoute: false });
    integrations.set(owner, integration);
    return integration;
  };
  // Unknown routes reach a handler too, so that they get the one error envelope.
  const api = new HttpApi(scope, "Http", {
    apiName: name,
    createDefaultStage: false,
    defaultIntegration: integrationOf("admin"),
  });
  new HttpStage(scope, "Stage", {
    httpApi: api,
    autoDeploy: true,
    throttle: { rateLimit: requestsPerSecond, burstLimit: requestsPerSecond },
    accessLogSettings: {
      destination: new LogGroupLogDestination(createLogGroup(scope, "AccessLogs")),
      format: AccessLogFormat.custom(
        JSON.stringify(
          Object.fromEntries(Object.entries(ACCESS_LOG).map(([key, field]) => [key, `$context.${field}`])),
        ),
      ),
    },
  });

  for (const [, route] of routeList) {
    // The gateway decodes %2F, so a package's name may span segments.
    const path = API_PREFIX + route.path.replace(/\{packageId\}.*/, "{proxy+}");
    const target = { methods: [HttpMethod[route.method]], integration: integrationOf(route.function) };
    api.addRoutes({ path, ...target });
    if (iam) api.addRoutes({ path: IAM_PREFIX + path, ...target, authorizer: new HttpIamAuthorizer() });
  }
  Validations.of(api).acknowledge({
    id: "AwsSolutions-APIG4",
    reason:
      "The handlers check the token on every request, so that revoking is immediate; an authorizer would cache its verdict.",
  });
  return api;
}
