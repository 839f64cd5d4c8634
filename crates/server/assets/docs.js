// The description is an endpoint like any other, so it needs the keys, which only a person can type in.
const form = document.getElementById("keys");
const status = document.getElementById("status");

function keys() {
  return Object.fromEntries([...new FormData(form)].filter(([, value]) => value !== ""));
}

async function load() {
  const reply = await fetch(form.dataset.description, { headers: keys() });
  const body = await reply.json();
  status.textContent = reply.ok ? "" : `The description was refused: ${body.description}.`;
  form.parentElement.open = !reply.ok;
  if (reply.ok) {
    SwaggerUIBundle({
      spec: body,
      dom_id: "#swagger",
      validatorUrl: null,
      requestInterceptor: (request) => ({ ...request, headers: { ...keys(), ...request.headers } }),
    });
  }
}

form.addEventListener("submit", (event) => {
  event.preventDefault();
  load();
});
load();
