// Talking to the worker. A token is kept for this tab only, and never goes in an address.

export class Refused extends Error {}
export class Missing extends Error {}

const headers = () => (sessionStorage.token ? { Authorization: `Bearer ${sessionStorage.token}` } : {});

async function checked(response) {
  if (response.status === 401) throw new Refused();
  if (response.ok) return response;
  const { error } = await response.json();
  throw response.status === 404 ? new Missing(error) : new Error(error);
}

const held = new Map(), MOST_HELD = 100;

// An answer that has not changed is not sent again, and comes back as the very same object.
export async function get(path, read = (response) => response.json()) {
  const last = held.get(path), unless = last ? { "If-None-Match": last.tag } : {};
  const response = await fetch(`api/v1/${path}`, { headers: { ...headers(), ...unless }, signal: AbortSignal.timeout(30000) });
  if (response.status === 304) return last.body;
  const body = await read(await checked(response));
  held.delete(path);
  held.set(path, { tag: response.headers.get("ETag"), body });
  if (held.size > MOST_HELD) held.delete(held.keys().next().value);
  return body;
}

export async function post(path, body) {
  const options = { method: "POST", headers: { ...headers(), "Content-Type": "application/json" } };
  return (await checked(await fetch(`api/v1/${path}`, { ...options, body: JSON.stringify(body) }))).json();
}

export function unlessMissing(error) {
  if (error instanceof Missing) return null;
  throw error;
}
