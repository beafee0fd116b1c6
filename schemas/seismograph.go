package schemas

// Text is the name that tables use.
func (x Nature) Text() string { return text(x, "NATURE_") }
