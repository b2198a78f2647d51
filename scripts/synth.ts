// Writes the templates to cdk.out/, and checks them with cdk-nag and the CloudFormation validator. It makes no AWS call.
import { readFileSync } from "node:fs";
import { App } from "aws-cdk-lib";
import { addStacks } from "../infra/stacks.ts";
import { validateTemplate } from "./validate-template.ts";

const app = new App({ outdir: "cdk.out", context: JSON.parse(readFileSync("cdk.json", "utf8")).context });
addStacks(app);
for (const { stackName, template, templateFile } of app.synth().stacks) {
  const faults = validateTemplate(template);
  console.log(
    [
      `cdk.out/${templateFile}: ${faults.length === 0 ? "passes cdk-nag and the validator" : `${stackName} has faults`}`,
      ...faults,
    ].join("\n  "),
  );
  if (faults.length > 0) process.exitCode = 1;
}
