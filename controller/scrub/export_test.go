package scrub

const BookmarkInterval, Respite = bookmarkInterval, respite
