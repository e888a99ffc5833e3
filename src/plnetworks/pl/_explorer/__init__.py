"""The interactive page: what it holds, and the HTML, CSS and JavaScript that show it."""
