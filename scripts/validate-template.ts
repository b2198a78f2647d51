import { CompositeEngine, TemplateContent } from "@aws/cloudformation-validate";

/** Warnings that we accept, each with its reason. */
const ACCEPTED: Record<string, string> = {
  W3005: "CDK makes each function depend on its role, which the function also names. The repetition is harmless.",
};

/** What AWS's validator finds wrong with a template: every warning and error that is not accepted above. */
export function validateTemplate(template: object): string[] {
  const engine = new CompositeEngine();
  try {
    const { diagnostics } = engine.validateTemplate(new TemplateContent(JSON.stringify(template)));
    return diagnostics
      .filter(({ severity, ruleId }) => !["INFO", "DEBUG"].includes(severity) && !(ruleId in ACCEPTED))
      .map(({ severity, ruleId, message }) => `${severity} ${ruleId}: ${message}`);
  } finally {
    engine.free();
  }
}
