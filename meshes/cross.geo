// A cross in a unit square. Its arms are `width` wide and reach `arm` from the centre.
SetFactory("OpenCASCADE");
width = 0.2;
arm = 0.35;

Rectangle(1) = {-arm, -width / 2, 0, 2 * arm, width};
Rectangle(2) = {-width / 2, -arm, 0, width, 2 * arm};
BooleanUnion(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};
Rectangle(4) = {-0.5, -0.5, 0, 1, 1};
BooleanDifference(5) = {Surface{4}; Delete;}{Surface{3};};
Coherence;
Physical Surface("cross") = {3};
Physical Surface("matrix") = {5};

// Opposite walls must carry the same mesh.
e = 1e-3;
left() = Curve In BoundingBox{-0.5 - e, -0.5 - e, -e, -0.5 + e, 0.5 + e, e};
right() = Curve In BoundingBox{0.5 - e, -0.5 - e, -e, 0.5 + e, 0.5 + e, e};
bottom() = Curve In BoundingBox{-0.5 - e, -0.5 - e, -e, 0.5 + e, -0.5 + e, e};
top() = Curve In BoundingBox{-0.5 - e, 0.5 - e, -e, 0.5 + e, 0.5 + e, e};
Periodic Curve{right()} = {left()} Translate{1, 0, 0};
Periodic Curve{top()} = {bottom()} Translate{0, 1, 0};

Mesh.MeshSizeMax = 0.14;
