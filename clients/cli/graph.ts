export interface GraphNode {
  id: string;
  parent: string | null;
  label: string;
}

/** Draws a forest as text. Each node must come before its parent, as revisions do when listed newest first. */
export function drawGraph(nodes: readonly GraphNode[]): string[] {
  /** The node that each column's line is heading for. */
  const lanes: (string | null)[] = [];
  const lines: string[] = [];
  for (const { id, parent, label } of nodes) {
    const [column = freeColumn(lanes), ...joining] = lanes.flatMap((awaited, i) => (awaited === id ? [i] : []));
    const last = joining.at(-1);
    if (last !== undefined) {
      const cell = (awaited: string | null, i: number): string => {
        if (i < column || i > last) return awaited ? "│ " : "  ";
        if (i === column) return "├─";
        if (i === last) return "╯ ";
        return awaited === id ? "┴─" : awaited ? "│─" : "──";
      };
      lines.push(lanes.map(cell).join("").trimEnd());
    }
    for (const i of joining) lanes[i] = null;
    lanes[column] = id;
    while (lanes.at(-1) === null) lanes.pop();
    lines.push(
      lanes.map((awaited, i) => (i === column ? (parent ? "● " : "○ ") : awaited ? "│ " : "  ")).join("") + label,
    );
    lanes[column] = parent;
  }
  return lines;
}

function freeColumn(lanes: readonly (string | null)[]): number {
  return lanes.includes(null) ? lanes.indexOf(null) : lanes.length;
}
