import { Stack, Validations } from "aws-cdk-lib";
import { AccessLogFormat } from "aws-cdk-lib/aws-apigateway";
import { type DomainName, HttpApi, HttpMethod, HttpStage, LogGroupLogDestination } from "aws-cdk-lib/aws-apigatewayv2";
import { HttpIamAuthorizer } from "aws-cdk-lib/aws-apigatewayv2-authorizers";
import { HttpLambdaIntegration } from "aws-cdk-lib/aws-apigatewayv2-integrations";
import { ServicePrincipal } from "aws-cdk-lib/aws-iam";
import type { IFunction } from "aws-cdk-lib/aws-lambda";
import type { Construct } from "constructs";
import { gatewayRoutes } from "../functions/api/gateway-routes.ts";
import { type FunctionName, IAM_PREFIX } from "../functions/routes.ts";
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

/** An account's quota, which a stage may not exceed. */
const MOST_BURST = 5000;

export interface GatewayOptions {
  name: string;
  functions: Record<FunctionName, IFunction>;
  requestsPerSecond: number;
  iam: boolean;
  domain: DomainName | undefined;
}

export function createGateway(
  scope: Construct,
  { name, functions, requestsPerSecond, iam, domain }: GatewayOptions,
): HttpApi {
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
  // The default route's source has no method or path, so the permission for the whole API does not cover it.
  functions.admin.addPermission("DefaultRoute", {
    principal: new ServicePrincipal("apigateway.amazonaws.com"),
    sourceArn: Stack.of(scope).formatArn({ service: "execute-api", resource: api.apiId, resourceName: "*/$default" }),
  });
  new HttpStage(scope, "Stage", {
    httpApi: api,
    autoDeploy: true,
    throttle: { rateLimit: requestsPerSecond, burstLimit: Math.min(requestsPerSecond, MOST_BURST) },
    domainMapping: domain && { domainName: domain },
    accessLogSettings: {
      destination: new LogGroupLogDestination(createLogGroup(scope, "AccessLogs")),
      format: AccessLogFormat.custom(
        JSON.stringify(
          Object.fromEntries(Object.entries(ACCESS_LOG).map(([key, field]) => [key, `$context.${field}`])),
        ),
      ),
    },
  });

  for (const { method, path, owner } of gatewayRoutes()) {
    const target = { methods: [HttpMethod[method]], integration: integrationOf(owner) };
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
