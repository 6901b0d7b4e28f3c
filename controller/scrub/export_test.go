package scrub

const BookmarkInterval, RestAfterCancel = bookmarkInterval, restAfterCancel
