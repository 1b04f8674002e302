import { McpServer } from '@modelcontextprotocol/sdk/server/mcp.js';
import { z } from 'zod';

const notes = [];

const answer = (...lines) => ({ content: lines.map((text) => ({ type: 'text', text })) });

export function toolsFor(user) {
  const server = new McpServer({ name: 'notes', version: '1.0.0' });
  server.registerTool('add_note', { description: 'Adds a note', inputSchema: { text: z.string() } }, ({ text }) => {
    notes.push({ owner: user.id, text });
    return answer('Added.');
  });
  server.registerTool('list_notes', { description: "Lists the user's notes" }, () =>
    answer(...notes.filter(({ owner }) => owner === user.id).map(({ text }) => text)),
  );
  return server;
}
