// A steel clamp around a copper insert, in millimetres. To mesh it: gmsh -2 -order 2 clamp.geo
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 60, 30, 5};
Disk(2) = {48, 15, 0, 5};
Disk(3) = {22, 15, 0, 9};
Disk(4) = {22, 15, 0, 3};
BooleanDifference(5) = {Surface{1}; Delete;}{Surface{2}; Delete;};
BooleanDifference(6) = {Surface{5}; Delete;}{Surface{3};};
BooleanDifference(7) = {Surface{3}; Delete;}{Surface{4}; Delete;};
BooleanFragments{Surface{6, 7}; Delete;}{}
Physical Surface("steel") = {6};
Physical Surface("copper") = {7};
Physical Curve("heater") = Curve In BoundingBox{18, 11, -1, 26, 19, 1};
Physical Curve("coolant") = Curve In BoundingBox{42, 9, -1, 54, 21, 1};
Mesh.MeshSizeMax = 6;
Mesh.MeshSizeFromCurvature = 16;
