const escape = (text) => text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`)

export const passwordForm = (request) => `<form method="post" action="/account/password">
  <input type="hidden" name="_csrf" value="${request.csrfToken().token}">
  <p><label>Current password <input type="password" name="current" autocomplete="current-password" required></label>
  <p><label>New password <input type="password" name="next" autocomplete="new-password" minlength="8" required></label>
  <p><button>Change password</button>
</form>`

export function page (reply, title, text, markup = '') {
  const { request } = reply
  const { name, anonymous } = request.authentication
  return reply.type('text/html; charset=utf-8').send(`<!doctype html>
<html lang="en">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${escape(title)}</title>
<style nonce="${request.cspNonce()}">
  :root { color-scheme: light dark }
  body { max-width: 40rem; margin: 2rem auto; padding: 0 1rem; font: 1rem/1.5 system-ui, sans-serif }
  nav { display: flex; flex-wrap: wrap; gap: 1rem }
</style>
<nav>
  <a href="/">Home</a> <a href="/account">Account</a> <a href="/admin">Admin</a>
  ${anonymous ? '<a href="/login">Sign in</a>' : `<a href="/logout">Sign out ${escape(name)}</a>`}
</nav>
<h1>${escape(title)}</h1>
<p>${escape(text)}</p>
${markup}
</html>`)
}
