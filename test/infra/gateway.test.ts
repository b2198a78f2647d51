// The rules of an HTTP API that neither the emulator nor the template validator applies.
import { App } from "aws-cdk-lib";
import { Template } from "aws-cdk-lib/assertions";
import { expect, it } from "vitest";
import { routeList } from "../../functions/routes.ts";
import { addStacks } from "../../infra/stacks.ts";

const iamPrincipals = [{ arn: "arn:aws:iam::111122223333:role/Planner", scope: "read" }];
const template = Template.fromStack(addStacks(new App({ context: { iamPrincipals } })).apiStack);
const resources = (type) =>
  Object.entries(template.findResources(type)).map(([id, { Properties }]) => ({ id, ...Properties }));
const functionIn = (reference) => /"Api([a-z]+)Function/.exec(JSON.stringify(reference))[1];

const routes = resources("AWS::ApiGatewayV2::Route").map(({ RouteKey: key, Target }) => {
  const integration = resources("AWS::ApiGatewayV2::Integration").find(({ id }) => JSON.stringify(Target).includes(id));
  return { key, owner: functionIn(integration.IntegrationUri) };
});

/** The levels at which routes of one method have different variables. */
function conflictsIn(keys) {
  const variables = new Map();
  for (const key of keys) {
    for (const { 0: name, index } of key.matchAll(/\{[^}]+\}/g))
      variables.set(key.slice(0, index), new Set([...(variables.get(key.slice(0, index)) ?? []), name]));
  }
  return [...variables].filter(([, names]) => names.size > 1).map(([level]) => level);
}

it("has one variable at each level, and no route twice", () => {
  expect(conflictsIn(["GET /a/{hash}/verify", "GET /a/{proxy+}", "POST /a/{id}"])).toEqual(["GET /a/"]);
  const keys = routes.map(({ key }) => key);
  expect([conflictsIn(keys), new Set(keys).size]).toEqual([[], keys.length]);
  expect(keys.length).toBeLessThan(300);
});

it("leads each URL of the route table to its function, under both prefixes", () => {
  const patternOf = (key) => new RegExp(`^${key.replace("{proxy+}", ".+").replace(/\{\w+\}/g, "[^/]+")}$`);
  for (const [name, { method, path, function: owner }] of routeList) {
    for (const prefix of ["", "/iam"]) {
      const request = `${method} ${prefix}/api/v1${path.replace("{packageId}", "team/a").replace(/\{\w+\}/g, "x")}`;
      const owners = routes.filter(({ key }) => patternOf(key).test(request)).map((route) => route.owner);
      expect([name, ...new Set(owners)]).toEqual([name, owner]);
    }
  }
});

it("lets each route invoke its function, the default route too", () => {
  const allowed = resources("AWS::Lambda::Permission").map(({ FunctionName, SourceArn }) => ({
    owner: functionIn(FunctionName),
    pattern: new RegExp(`^${SourceArn["Fn::Join"][1].at(-1).replaceAll("$", "\\$").replaceAll("*", ".*")}$`),
  }));
  const refused = routes.filter(({ key, owner }) => {
    const source = `/$default/${key.replace(" ", "")}`;
    return !allowed.some((each) => each.owner === owner && each.pattern.test(source));
  });
  expect([refused, routes.find(({ key }) => key === "$default").owner]).toEqual([[], "admin"]);
});
