rbstfs-viewer(1)

# NAME

rbstfs-viewer - print a web page that opens and verifies images

# SYNOPSIS

*rbstfs viewer* > _FILE_

# DESCRIPTION

Prints one HTML file, for someone who has been given an image and has no
*rbstfs*. Opened in Chromium or Firefox, on any system and offline, it browses
an image, saves its files, and verifies it. It only reads, and can reach no
network. viewer.md tells a recipient how to use it.

The page holds no key and nothing of any image. An examiner should get it from
someone other than the sender of the image, since a changed page could show any
verdict.

The page is built only where Node.js and npm are installed. Without it the verb
says so, and exits 2.

# OPTIONS

*-h*, *--help*
	As in *rbstfs*(1).

# EXAMPLE

```
rbstfs viewer > viewer.html
```

# SEE ALSO

*rbstfs*(1), *rbstfs-handover*(1), *rbstfs-verify*(1)
