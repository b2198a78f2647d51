import type { Usage } from "../calls/dialect.ts";

export interface PriceQuery {
  provider: string;
  model: string;
  origin: string | undefined;
  time: string;
  usage: Usage;
}

const PROVIDER_IDS = new Map([
  ["bedrock", "aws"],
  ["gemini", "google"],
  ["vertex", "google"],
]);

/** Dollars for each call at its own time, or null where the model is unknown. The prices are bundled, and never fetched. */
export async function pricesOf(queries: readonly PriceQuery[]): Promise<(number | null)[]> {
  const { calcPrice, findProvider } = await import("@pydantic/genai-prices");
  const sellers = new Map<string, string | undefined>();
  /** A host that is known sets the price. Any other is a gateway, which may speak one provider's protocol for another's model. */
  function sellerOf({ provider, model, origin }: PriceQuery): string | undefined {
    const atHost = origin ? findProvider({ providerApiUrl: origin })?.id : undefined;
    const named = PROVIDER_IDS.get(provider) ?? provider;
    return atHost ?? (calcPrice({}, model, { providerId: named }) ? named : undefined);
  }
  return queries.map((query) => {
    const { provider, model, origin, time, usage } = query;
    const key = [provider, model, origin].join("\n");
    try {
      if (!sellers.has(key)) sellers.set(key, sellerOf(query));
      const tokens = {
        input_tokens: usage.inputTokens ?? 0,
        cache_read_tokens: usage.cachedTokens ?? 0,
        cache_write_tokens: usage.cacheWriteTokens ?? 0,
        output_tokens: usage.outputTokens ?? 0,
      };
      return calcPrice(tokens, model, { providerId: sellers.get(key), timestamp: new Date(time) })?.total_price ?? null;
    } catch {
      // Counts that cannot be, such as more cached than sent, have no price.
      return null;
    }
  });
}
