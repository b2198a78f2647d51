import type { AnchorTrust } from "../../shared/codec/history/judge-anchors.ts";

/** What a page is told when it is made. It never holds a token. */
export interface PageSettings {
  /** A store's API beside the page, a file beside it, or a file inside it. */
  source: "store" | "file" | "report";
  fileName?: string;
  /** Public keys, as hex, that whoever made the page trusts. */
  keys?: string[];
  anchors?: AnchorTrust;
}

export const SETTINGS_ID = "threadseal-settings";
export const FILE_ID = "threadseal-file";
