"""A second implementation of docs/format.md, which shares no code with rbstfs.

    image --stored--> objects --decode--> contents --encode--> objects --rebuild--> image

Only the header, the keys and the types in contents.py pass from the left half to the right. The
left half may therefore be lenient: what it overlooks is not rebuilt, and shows as a difference.
"""
