// A steel mould with a pocket and two bores, in millimetres. To mesh it: gmsh -3 -order 2 mould.geo
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 80, 30, 25};
Box(2) = {30, -1, 18, 40, 32, 10};
Cylinder(3) = {18, -1, 9, 0, 32, 0, 4};
Cylinder(4) = {60, -1, 9, 0, 32, 0, 4};
BooleanDifference(5) = {Volume{1}; Delete;}{Volume{2, 3, 4}; Delete;};
Physical Volume("steel") = {5};
Physical Surface("first") = Surface In BoundingBox{13, -1, 4, 23, 31, 14};
Physical Surface("second") = Surface In BoundingBox{55, -1, 4, 65, 31, 14};
Physical Surface("base") = Surface In BoundingBox{-1, -1, -1, 81, 31, 1};
Mesh.MeshSizeMax = 12;
Mesh.MeshSizeFromCurvature = 6;
Mesh.HighOrderOptimize = 1;
