// What the viewer typed to sign in, where the browser does not sign in by itself. It goes nowhere but to the API.

const TOKEN = `rbac token for ${new URL("..", import.meta.url).pathname}`;

let login = null; // a password is kept in memory only, so a reload asks for it again

const base64 = (text) => btoa(String.fromCharCode(...new TextEncoder().encode(text)));

export const credentials = {
  hasToken: () => sessionStorage.getItem(TOKEN) !== null,

  /** The value of the Authorization header, or null. */
  header() {
    if (login) return `Basic ${base64(`${login.user}:${login.password}`)}`;
    return this.hasToken() ? `Bearer ${sessionStorage.getItem(TOKEN)}` : null;
  },

  useToken(token) {
    sessionStorage.setItem(TOKEN, token);
  },

  usePassword(user, password) {
    login = { user, password };
  },

  passwordChanged(password) {
    login &&= { ...login, password };
  },

  forget() {
    login = null;
    sessionStorage.removeItem(TOKEN);
  },
};
