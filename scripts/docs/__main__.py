"""Write the generated parts of docs/."""

from scripts.docs import pages

for file, text in pages().items():
    file.write_text(text, "utf-8")
