// Talking to the worker. A token is kept for this tab only, and never goes in an address.

export class Refused extends Error {}

const headers = () => (sessionStorage.token ? { Authorization: `Bearer ${sessionStorage.token}` } : {});

async function answer(response) {
  if (response.status === 401) throw new Refused();
  const body = await response.json();
  if (!response.ok) throw new Error(body.error);
  return body;
}

export async function get(path) {
  return answer(await fetch(`api/v1/${path}`, { headers: headers(), signal: AbortSignal.timeout(15000) }));
}

export async function post(path, body) {
  const options = { method: "POST", headers: { ...headers(), "Content-Type": "application/json" } };
  return answer(await fetch(`api/v1/${path}`, { ...options, body: JSON.stringify(body) }));
}

export async function all(path) {
  const items = [];
  for (let cursor = "0"; cursor; ) {
    const page = await get(`${path}?limit=1000&cursor=${cursor}`);
    items.push(...page.items);
    cursor = page.next;
  }
  return items;
}

// Calls `changed` whenever something is published. EventSource cannot send a token, so this reads the stream itself.
export async function follow(changed, lost) {
  for (;;) {
    const silence = new AbortController();
    let timer = setTimeout(() => silence.abort(), 15000);
    try {
      const response = await fetch("api/v1/stream", { headers: headers(), signal: silence.signal });
      if (!response.ok) throw new Error();
      const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
      for (let chunk; !(chunk = await reader.read()).done; ) {
        clearTimeout(timer);
        timer = setTimeout(() => silence.abort(), 15000);
        if (chunk.value.includes("id: ")) changed();
      }
    } catch {
      // Reported below, like any other end of the stream.
    }
    clearTimeout(timer);
    lost();
    await new Promise((resolve) => setTimeout(resolve, 1500));
  }
}
