// Shows the copy button of each secret. Without this script, one click on the secret selects all of it.
for (const button of document.querySelectorAll('button[data-copy]')) {
  const secret = document.getElementById(button.dataset.copy);
  const status = button.parentElement.querySelector('[role="status"]');
  button.hidden = false;
  button.addEventListener('click', async () => {
    try {
      await navigator.clipboard.writeText(secret.textContent);
      status.textContent = button.dataset.copied;
    } catch {
      // There is no clipboard on plain http, and a browser may refuse it.
      getSelection().selectAllChildren(secret);
      status.textContent = button.dataset.selected;
    }
  });
}
