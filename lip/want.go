package lip

// Accuracy is what a radio should aim for, and what it must reach or say that it has not (5.1.20).
// With neither, its basic parameters apply.
type Accuracy[T interface {
	Uncertainty | AltitudeUncertainty | SpeedUncertainty | AngleUncertainty
	String() string
}] struct {
	HasRequested, HasRequired bool
	Requested, Required       T
}

func (a *Accuracy[T]) layout(c *codec, bits int) {
	// These are the two bits of "requested or required" (6.3.66).
	c.flag("accuracy required", &a.HasRequired, "no", "yes")
	c.flag("accuracy requested", &a.HasRequested, "no", "yes")
	if a.HasRequested {
		coded(c, "requested accuracy", &a.Requested, bits)
	}
	if a.HasRequired {
		coded(c, "required accuracy", &a.Required, bits)
	}
}

func (c *codec) returnValue(field *bool) {
	c.flag("return value", field, "value", "value and uncertainty")
}

// WantDirection asks for the direction of travel, and so for the speed (6.3.8). It is an [Element].
type WantDirection struct {
	WithUncertainty bool
	Accuracy        Accuracy[AngleUncertainty]
}

// ID implements [Element].
func (WantDirection) ID() ElementID { return 0 }

func (e WantDirection) code(c *codec) Element {
	c.returnValue(&e.WithUncertainty)
	e.Accuracy.layout(c, 3)
	return e
}

// WantPosition asks for the uncertainty or an accuracy of the position (6.3.15). It is an [Element].
type WantPosition struct {
	WithUncertainty bool
	// AnyShape allows an ellipse or an arc in place of a circle.
	AnyShape bool
	Accuracy Accuracy[Uncertainty]
}

// ID implements [Element].
func (WantPosition) ID() ElementID { return 2 }

func (e WantPosition) code(c *codec) Element {
	c.returnValue(&e.WithUncertainty)
	c.flag("preferred shape", &e.AnyShape, "circle", "any")
	e.Accuracy.layout(c, 6)
	return e
}

// WantVelocity asks for the horizontal speed (6.3.19). It is an [Element].
type WantVelocity struct {
	WithUncertainty bool
	Accuracy        Accuracy[SpeedUncertainty]
}

// ID implements [Element].
func (WantVelocity) ID() ElementID { return 3 }

func (e WantVelocity) code(c *codec) Element {
	c.returnValue(&e.WithUncertainty)
	e.Accuracy.layout(c, 3)
	return e
}

// WantAltitude asks for the altitude (6.3.33). It is an [Element].
type WantAltitude struct {
	WithUncertainty bool
	UserDefined     bool
	Accuracy        Accuracy[AltitudeUncertainty]
}

// ID implements [Element].
func (WantAltitude) ID() ElementID { return 5 }

func (e WantAltitude) code(c *codec) Element {
	c.returnValue(&e.WithUncertainty)
	c.flag("altitude type", &e.UserDefined, "WGS 84", "user defined")
	e.Accuracy.layout(c, 3)
	return e
}

// WantVerticalVelocity asks for the vertical speed (6.3.93). It is an [Element].
type WantVerticalVelocity struct {
	WithUncertainty bool
	Accuracy        Accuracy[SpeedUncertainty]
}

// ID implements [Element].
func (WantVerticalVelocity) ID() ElementID { return 21 }

func (e WantVerticalVelocity) code(c *codec) Element {
	c.returnValue(&e.WithUncertainty)
	e.Accuracy.layout(c, 3)
	return e
}
